package main

import (
	"context"
	"errors"
	"iter"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/certs"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/datadir"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

// operator is a command's link to a running server.
type operator struct {
	*cli
	*admin.Client
	settings config.Settings
	asJSON   bool
	// suggest words the commands to type next, so that they reach the same server.
	suggest backlog.Commands
	// local is set once the server has been found through its data folder.
	local bool
}

// operate makes command one that calls the admin API. Its Args runs first, so that a typing mistake
// is named whether or not a server runs.
func (c *cli) operate(command *cobra.Command, act func(ctx context.Context, o *operator, args []string) error) *cobra.Command {
	config.AddFlags(command.Flags(), config.SettingDataDir, config.SettingAdminURL, config.SettingAdminToken, config.SettingTLSCA)
	asJSON := jsonFlag(command)
	c.completeOperands(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		settings, err := c.settings(command)
		if err != nil {
			return err
		}
		o := &operator{cli: c, settings: settings, asJSON: *asJSON, suggest: backlog.Commands{Program: c.program}}
		if command.Flags().Changed("data-dir") {
			o.suggest.Flags += " --data-dir " + terminal.Quote(settings.DataDir)
		}
		if command.Flags().Changed("admin-url") && settings.AdminURL != "" {
			o.suggest.Flags += " --admin-url " + terminal.Quote(settings.AdminURL)
		}
		if command.Flags().Changed("tls-ca") && settings.TLS.CA != "" {
			o.suggest.Flags += " --tls-ca " + terminal.Quote(settings.TLS.CA)
		}
		if err := o.connect(); err != nil {
			return err
		}
		defer func() { o.Close() }()
		return act(command.Context(), o, args)
	}
	return command
}

// connect finds the server, which after a restart may have another port and token.
func (o *operator) connect() error {
	if o.settings.AdminURL == "" {
		// While the folder's server is away, another one at the default address must not pass for it.
		_, err := datadir.Running(o.settings.DataDir)
		if err != nil && o.local {
			return err
		}
		o.local = err == nil
	}
	found, err := datadir.FindAdmin(o.settings)
	if err != nil && o.settings.AdminURL != "" {
		return usageError{err} // a URL without its token
	}
	if err != nil {
		return err
	}
	trust, err := certs.Trusting(found.Trust)
	if err != nil {
		return err
	}
	trust.ServerName = found.ServerName
	if o.Client != nil {
		o.Close()
	}
	o.Client = admin.NewClient(found.URL, found.Token, trust)
	return nil
}

// askAgain makes a call to a server that has answered before, and finds it anew if it has restarted.
func askAgain[T any](o *operator, call func(*admin.Client) (T, error)) (T, error) {
	answer, err := call(o.Client)
	refusal, refused := errors.AsType[*schemas.Error](err)
	if err == nil || refused && refusal.Code != admin.CodeUnauthorized {
		return answer, err
	}
	if err := o.connect(); err != nil {
		return answer, err
	}
	return call(o.Client)
}

func (o *operator) siteStatus(ctx context.Context, site string) (schemas.SiteStatus, error) {
	overview, err := o.Overview(ctx)
	if err == nil {
		overview, err = backlog.Narrow(overview, site)
	}
	if err != nil {
		return schemas.SiteStatus{}, err
	}
	return overview.Sites[0], nil
}

// items yields what is on each page, or the error that ended the pages.
func items[Page, Item any](pages iter.Seq2[Page, error], of func(Page) []Item) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		for page, err := range pages {
			if err != nil {
				yield(*new(Item), err)
				return
			}
			for _, item := range of(page) {
				if !yield(item, nil) {
					return
				}
			}
		}
	}
}

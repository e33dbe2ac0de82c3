package main

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/keys"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) keyCommand() *cobra.Command {
	return group("key", "Create, list and delete access keys", c.keyCreateCommand(), c.keyListCommand(), c.keyDeleteCommand())
}

func (c *cli) keyCreateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "create NAME",
		Short: "Make an access key, and show its secret once",
		Example: `  afterbeat key create uploader --bucket photos --bucket videos
  afterbeat key create auditor --read-only
  afterbeat key create processors --service`,
	}
	var spec schemas.KeySpec
	command.Flags().Var((*names)(&spec.Buckets), "bucket", "only this bucket, which need not exist yet; repeat it for more")
	command.Flags().BoolVar(&spec.ReadOnly, "read-only", false, "only reading and listing")
	command.Flags().BoolVar(&spec.Service, "service", false, "only the backbeat routes, for processors")
	command.Args = cobra.MatchAll(arguments(1, 1), func(_ *cobra.Command, args []string) error {
		spec.Name = args[0]
		if refusal, bad := errors.AsType[*schemas.Error](keys.Validate(spec)); bad {
			return usagef("%s", refusal.Message)
		}
		return nil
	})
	return c.operate(command, func(ctx context.Context, o *operator, _ []string) error {
		created, err := o.CreateKey(ctx, spec)
		if err != nil {
			return err
		}
		if o.asJSON {
			return terminal.JSON(o.out, created)
		}
		o.out.Table("", [][]string{
			{"Name", created.Name}, {"Access", accessOf(created.KeySpec)}, {"Access key", created.AccessKey}, {"Secret key", created.SecretKey},
		})
		o.notes.Lines("", "Keep the secret now, as it is not shown again. To revoke the key:  "+o.suggest.Line("key delete "+created.AccessKey))
		return nil
	})
}

func (c *cli) keyListCommand() *cobra.Command {
	command := &cobra.Command{Use: "list", Short: "List the access keys, without their secrets", Args: arguments(0, 0)}
	return c.operate(command, func(ctx context.Context, o *operator, _ []string) error {
		if o.asJSON {
			return terminal.JSONList(o.out, schemas.KeyPage{Keys: []schemas.Key{}},
				items(o.Keys(ctx), func(page schemas.KeyPage) []schemas.Key { return page.Keys }))
		}
		rows := [][]string{{"ACCESS KEY", "NAME", "CREATED", "ACCESS"}}
		for page, err := range o.Keys(ctx) {
			if err != nil {
				return err
			}
			for _, key := range page.Keys {
				name, created := key.Name, key.Created.Format(time.RFC3339)
				if key.BuiltIn {
					name, created = "(built in)", "-"
				}
				rows = append(rows, []string{key.AccessKey, name, created, accessOf(key.KeySpec)})
			}
			o.out.Table("", rows)
			rows = nil
		}
		return nil
	})
}

func (c *cli) keyDeleteCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "delete ACCESS_KEY",
		Short: "Revoke an access key",
		Long:  "Revoke an access key on every gateway, with the URLs that it has presigned. Requests under way finish.",
		Args:  arguments(1, 1),
	}
	return c.operate(command, func(ctx context.Context, o *operator, args []string) error {
		deleted, err := o.DeleteKey(ctx, args[0])
		if err != nil {
			return err
		}
		if o.asJSON {
			return terminal.JSON(o.out, deleted)
		}
		o.out.Linef("The key %s (%s) is deleted.", deleted.AccessKey, deleted.Name)
		return nil
	})
}

// accessOf words what a key may do.
func accessOf(spec schemas.KeySpec) string {
	if spec.Service {
		return "service: the backbeat routes"
	}
	verbs, buckets := "read and write", "all buckets"
	if spec.ReadOnly {
		verbs = "read only"
	}
	if len(spec.Buckets) > 0 {
		buckets = strings.Join(spec.Buckets, ", ")
	}
	return verbs + ": " + buckets
}

// names is a name flag that may be repeated.
type names []string

func (n *names) Set(text string) error {
	if err := new(name).Set(text); err != nil {
		return err
	}
	*n = append(*n, text)
	return nil
}

func (n *names) String() string { return strings.Join(*n, ",") }
func (*names) Type() string     { return "name" }

package server

import (
	"context"
	"fmt"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend/s3"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/delivery"
	"github.com/afterbeat/afterbeat/internal/rules"
)

// Site is a configured site with its backend, which has sent nothing yet.
type Site struct {
	delivery.Site
	// Probe reports whether the site's bucket is reachable with its credentials. It writes nothing.
	Probe func(context.Context) error
	Close func()
}

// OpenSites returns a config's sites, in order. Its error is a *config.Error.
func OpenSites(file config.Config, idleTimeout time.Duration) ([]Site, error) {
	var sites []Site
	var problems []config.Problem
	for _, site := range file.Sites {
		details := site.Location.S3
		backend, err := s3.New(s3.Options{
			Endpoint:    details.Endpoint,
			Region:      details.Region,
			Bucket:      details.Bucket,
			PathStyle:   details.PathStyle,
			AccessKey:   details.Credentials.AccessKey.Reveal(),
			SecretKey:   details.Credentials.SecretKey.Reveal(),
			IdleTimeout: idleTimeout,
		})
		if err != nil {
			problems = append(problems, config.Problem{Source: file.Path, Message: fmt.Sprintf("site %q: %v", site.Name, err)})
			continue
		}
		rule := rules.Site{
			Name: site.Name, Type: string(site.Location.Type), Bucket: details.Bucket, BucketMatch: details.BucketMatch, Default: site.Default,
		}
		sites = append(sites, Site{Site: delivery.Site{Site: rule, Backend: backend}, Probe: backend.Probe, Close: backend.Close})
	}
	if len(problems) > 0 {
		return nil, &config.Error{Problems: problems}
	}
	return sites, nil
}

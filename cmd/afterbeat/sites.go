package main

import (
	"cmp"
	"strings"

	"github.com/afterbeat/afterbeat/internal/config"
)

const sampleConfig = `locationConstraints:
  backup:
    type: aws_s3
    details:
      bucketName: my-backup-bucket
      region: us-east-1   # outside AWS, add awsEndpoint: URL and pathStyle: true
      credentials: {accessKey: "${BACKUP_KEY}", secretKey: "${BACKUP_SECRET}"}
replicationEndpoints:
  - {site: backup, type: aws_s3}`

// siteRows describes each location of a config, and then each peer, for a table.
func siteRows(file config.Config) [][]string {
	var rows [][]string
	for _, location := range file.Locations {
		rows = append(rows, locationRow(file, location))
	}
	for _, site := range file.Peers {
		rows = append(rows, []string{"Peer", site.Name + ": " + strings.Join(site.Peer.Servers, ", ") + defaultMark(file, site)})
	}
	return rows
}

func defaultMark(file config.Config, site config.Site) string {
	if site.Default && len(file.Sites)+len(file.Peers) > 1 {
		return " (default)"
	}
	return ""
}

func locationRow(file config.Config, location config.Location) []string {
	role, text := "Location", location.Name+": "+location.Place()
	for _, site := range file.Sites {
		if site.Name == location.Name {
			role, text = "Site", text+defaultMark(file, site)
		}
	}
	for _, pool := range file.Pools {
		if pool.Has(location.Name) {
			text += " (pool " + pool.Name + ")"
		}
	}
	return []string{role, text}
}

func (c *cli) showSampleConfig(file config.Config) {
	c.out.Linef("No site is configured, so nothing is replicated. To add one, put this in %s and start again:", cmp.Or(file.Path, config.DefaultFile))
	c.out.Lines("")
	for line := range strings.SplitSeq(sampleConfig, "\n") {
		c.out.Lines("  " + line)
	}
}

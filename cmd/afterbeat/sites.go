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

// siteRows describes each site of a config, for a table.
func siteRows(file config.Config) [][]string {
	var rows [][]string
	for _, site := range file.Sites {
		details := site.Location.S3
		text := site.Name + ": bucket " + details.Bucket + " at " + cmp.Or(details.Endpoint, "AWS in "+details.Region)
		if site.Default && len(file.Sites) > 1 {
			text += " (default)"
		}
		rows = append(rows, []string{"Site", text})
	}
	return rows
}

func (c *cli) showSampleConfig(file config.Config) {
	c.out.Linef("No site is configured, so nothing is replicated. To add one, put this in %s and start again:", cmp.Or(file.Path, config.DefaultFile))
	c.out.Lines("")
	for line := range strings.SplitSeq(sampleConfig, "\n") {
		c.out.Lines("  " + line)
	}
}

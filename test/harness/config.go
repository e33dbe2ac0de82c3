package harness

import (
	"fmt"
	"strings"
)

// Endpoint is an S3 server with a key for it.
type Endpoint struct {
	URL       string
	AccessKey string
	SecretKey string
}

// Site is a remote bucket that a server may replicate to.
type Site struct {
	Name string
	Endpoint
	Bucket      string
	BucketMatch bool
	// DeleteLimit is how many deletes its guard lets pass in an hour, or zero for no guard.
	DeleteLimit int
}

// configFile returns a config as the manual advises to write one, and the variables with its secrets.
func configFile(sites []Site) (text string, variables []string) {
	var locations, endpoints strings.Builder
	for i, site := range sites {
		variable := fmt.Sprintf("SITE_%d_SECRET", i)
		variables = append(variables, variable+"="+site.SecretKey)
		fmt.Fprintf(&locations, `
  %s:
    type: aws_s3
    details:
      awsEndpoint: %s
      pathStyle: true
      bucketName: %s
      bucketMatch: %t
      credentials: {accessKey: %q, secretKey: "${%s}"}`, site.Name, site.URL, site.Bucket, site.BucketMatch, site.AccessKey, variable)
		fmt.Fprintf(&endpoints, "\n  - site: %s\n    type: aws_s3", site.Name)
		if site.DeleteLimit > 0 {
			fmt.Fprintf(&endpoints, "\n    deleteGuard: {limit: %d, window: 1h}", site.DeleteLimit)
		}
	}
	if len(sites) == 0 {
		return "version: 1\n", nil
	}
	return fmt.Sprintf("locationConstraints:%s\nreplicationEndpoints:%s\n", &locations, &endpoints), variables
}

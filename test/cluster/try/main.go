// Command try runs the cluster of the integration tests for a person to try, until it is
// interrupted. "make cluster" starts the services, and then this.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/cluster"
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: test/services/with try PATH_OF_AFTERBEAT")
		os.Exit(2)
	}
	if err := run(os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(binary string) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	if binary, err = filepath.Abs(binary); err != nil {
		return err
	}
	services, err := cluster.FindServices()
	if err != nil {
		return err
	}
	clouds, err := cluster.NewClouds(ctx)
	if err != nil {
		return err
	}
	options, err := services.Options(ctx, binary, clouds)
	if err != nil {
		return err
	}
	c, err := cluster.New(options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	if err := c.Start(ctx); err != nil {
		return err
	}
	photos := bucket.Open(c.Gateways[0].S3, "photos")
	if err := photos.TryCreateVersioned(ctx, ""); err != nil {
		return err
	}
	if err := photos.TryReplicate(ctx, bucket.Rule{Sites: "ceph,azure,google"}); err != nil {
		return err
	}
	if err := os.WriteFile(envPath(c), []byte(env(c, binary)), 0o600); err != nil {
		return err
	}
	greet(c, options, clouds)
	<-ctx.Done()
	fmt.Println("\nStopping.")
	return nil
}

func envPath(c *cluster.Cluster) string { return filepath.Join(c.Dir, "env.sh") }

func quote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

// env points the AWS CLI and afterbeat at the first gateway. The binary is in the repository's bin.
func env(c *cluster.Cluster, binary string) string {
	gateway, bin := c.Gateways[0], filepath.Dir(binary)
	return fmt.Sprintf(`unset AWS_SESSION_TOKEN AWS_ENDPOINT_URL_S3
export AWS_ACCESS_KEY_ID=%s AWS_SECRET_ACCESS_KEY=%s
export AWS_ENDPOINT_URL=%s AWS_DEFAULT_REGION=us-east-1 AWS_EC2_METADATA_DISABLED=true
export AFTERBEAT_ADMIN_URL=%s AFTERBEAT_ADMIN_TOKEN=%s
export PATH=%s:%s:"$PATH"
`, gateway.S3.AccessKey, gateway.S3.SecretKey, gateway.S3.URL, gateway.AdminURL, c.Credentials.AdminToken,
		quote(bin), quote(filepath.Join(bin, "../.tools/venv/bin")))
}

func greet(c *cluster.Cluster, options cluster.Options, clouds *cluster.Clouds) {
	fmt.Print("The cluster is up.\n\n")
	for _, member := range c.Members() {
		fmt.Printf("  %-12s pid %-8d admin %s", member.Name, member.PID(), member.AdminURL)
		if member.S3.URL != "" {
			fmt.Print("  S3 ", member.S3.URL)
		}
		fmt.Println()
	}
	fmt.Printf(`
  Kafka        %[1]s
  PostgreSQL   %[2]s
  Redis        %[3]s
  ceph         %[4]s/%[7]s
  azure        %[5]s
  google       %[6]sb/%[7]s/o
  Logs         %[8]s/*.log

The bucket "photos" replicates to all three sites. In another shell, in this folder:

  . %[9]s
  aws s3 cp README.md s3://photos/
  afterbeat wait
  afterbeat status
  afterbeat explain s3://photos/README.md
  python3 docs/examples/consume_status.py %[1]s --topic %[10]sreplication-status

Kill any process by its pid, and the others take over. Ctrl-C stops everything and removes the data.
`, options.KafkaBrokers, options.DatabaseURL, options.RedisURL, clouds.CephSiteURL, clouds.Azure.URL(), clouds.Google.BasePath, clouds.Bucket,
		c.Dir, quote(envPath(c)), c.TopicPrefix)
}

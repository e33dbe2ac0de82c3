//go:build integration

package cluster_test

import (
	"context"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/cluster"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/postgres"
)

type composeFile struct {
	Services map[string]composeService
	Configs  map[string]struct{ Content string }
}

type composeService struct {
	Build               string
	Entrypoint, Command []string
	Environment         map[string]string
	Configs             []struct{ Source, Target string }
	Volumes, Ports      []string
}

// composition runs the services of docker-compose.yml as processes on loopback.
type composition struct {
	composeFile
	dir string
	// addresses maps each HOST:PORT of the file to its stand-in.
	addresses map[string]string
}

func readCompose(t *testing.T) *composition {
	text, err := os.ReadFile(filepath.Join(repository, "docker-compose.yml"))
	require.NoError(t, err)
	require.NotContains(t, strings.ReplaceAll(string(text), "$$", ""), "$", "Compose would put in a variable of the user's shell")
	c := &composition{dir: t.TempDir(), addresses: map[string]string{"kafka:9092": shared.services.KafkaBrokers}}
	require.NoError(t, yaml.Unmarshal([]byte(strings.ReplaceAll(string(text), "$$", "$")), &c.composeFile))
	for address, service := range map[string]string{"postgres:5432": shared.services.DatabaseURL, "redis:6379": shared.services.RedisURL} {
		parsed, err := url.Parse(service)
		require.NoError(t, err)
		c.addresses[address] = parsed.Host
	}
	for address := range c.addresses {
		host, _, _ := strings.Cut(address, ":")
		require.Contains(t, c.Services, host)
	}
	for name, service := range c.Services {
		if service.Build == "" {
			continue
		}
		for port := range strings.FieldsSeq(instructions(t, "EXPOSE")[0]) {
			reserved, err := harness.ReservePort()
			require.NoError(t, err)
			t.Cleanup(func() { require.NoError(t, reserved.Release()) })
			c.addresses[name+":"+port] = reserved.Address()
		}
	}
	return c
}

// rewriter changes the host names, ports and paths that a service sees, and nothing else.
func (c *composition) rewriter(name string) *strings.Replacer {
	var pairs []string
	for address, standIn := range c.addresses {
		pairs = append(pairs, address, standIn)
		if port, own := strings.CutPrefix(address, name+":"); own {
			pairs = append(pairs, "0.0.0.0:"+port, standIn)
		}
	}
	for _, mount := range c.Services[name].Volumes {
		volume, path, _ := strings.Cut(mount, ":")
		pairs = append(pairs, path, filepath.Join(c.dir, volume))
	}
	for _, config := range c.Services[name].Configs {
		pairs = append(pairs, config.Target, filepath.Join(c.dir, config.Source+".config"))
	}
	return strings.NewReplacer(pairs...)
}

func (c *composition) launch(t *testing.T, name string) *harness.Daemon {
	service, rewrite := c.Services[name], c.rewriter(name).Replace
	program, variables := service.Entrypoint, map[string]string{"PATH": os.Getenv("PATH")}
	if service.Build != "" {
		program, variables = []string{shared.options.Binary}, imageEnvironment(t)
		variables["AFTERBEAT_KAFKA_LISTEN"] = "127.0.0.1:0" // a container has the default port to itself
	}
	maps.Copy(variables, service.Environment)
	daemon := &harness.Daemon{Name: name, LogPath: filepath.Join(c.dir, name+".log"), Command: harness.Command{Dir: t.TempDir(), Args: slices.Clone(program)}}
	for _, argument := range service.Command {
		daemon.Args = append(daemon.Args, rewrite(argument))
	}
	for variable, value := range variables {
		daemon.Env = append(daemon.Env, variable+"="+rewrite(value))
	}
	for _, config := range service.Configs {
		require.NoError(t, os.WriteFile(rewrite(config.Target), []byte(rewrite(c.Configs[config.Source].Content)), 0o600))
	}
	require.NoError(t, daemon.Launch())
	t.Cleanup(daemon.Kill)
	return daemon
}

// createDatabase does what PostgreSQL's image does with its variables.
func (c *composition) createDatabase(t *testing.T) {
	variables, conn := c.Services["postgres"].Environment, postgres.Connect(t, shared.services.DatabaseURL)
	user, password, database := variables["POSTGRES_USER"], variables["POSTGRES_PASSWORD"], variables["POSTGRES_DB"]
	for _, statement := range []string{
		"DROP DATABASE IF EXISTS " + database, "DROP ROLE IF EXISTS " + user,
		"CREATE ROLE " + user + " LOGIN", "CREATE DATABASE " + database + " OWNER " + user,
	} {
		_, err := conn.Exec(t.Context(), statement)
		require.NoError(t, err)
	}
	// The tests' server asks for no password, and so would not notice a wrong one.
	require.Contains(t, c.Services["gateway"].Environment["AFTERBEAT_DATABASE_URL"], fmt.Sprintf("//%s:%s@", user, password))
}

// bucket opens a bucket at the first port that a service publishes, with the key in its environment.
func (c *composition) bucket(name, bucketName string) bucket.Bucket {
	service := c.Services[name]
	port := strings.Split(service.Ports[0], ":")[2]
	return bucket.Open(harness.Endpoint{
		URL: "http://" + c.addresses[name+":"+port], AccessKey: service.Environment["AFTERBEAT_ACCESS_KEY"], SecretKey: service.Environment["AFTERBEAT_SECRET_KEY"],
	}, bucketName)
}

func TestComposeFilesOwnCommandsReplicateAnObject(t *testing.T) {
	c := readCompose(t)
	c.createDatabase(t)
	daemons := map[string]*harness.Daemon{}
	for name, service := range c.Services {
		for _, port := range service.Ports {
			require.Regexp(t, `^127\.0\.0\.1:\d+:\d+$`, port, "the secrets are public")
		}
		if service.Build != "" {
			daemons[name] = c.launch(t, name)
		}
	}
	require.Len(t, daemons, 4)
	for name, daemon := range daemons {
		require.NoError(t, daemon.Await(t.Context(), func(ctx context.Context) error {
			_, err := harness.Get(ctx, "http://"+c.addresses[name+":8900"]+"/readyz")
			return err
		}))
	}
	// It runs at every "docker compose up", also once the bucket exists.
	for range 2 {
		require.NoError(t, c.launch(t, "destination-bucket").AwaitExit())
	}

	photos := c.bucket("gateway", "photos")
	photos.CreateVersioned(t)
	photos.Replicate(t, bucket.Rule{Sites: "backup"})
	written := photos.Put(t, "cat.jpg", bucket.Random(300<<10))
	gateway := &cluster.Member{Daemon: *daemons["gateway"]}
	require.NoError(t, gateway.Wait(t.Context()))

	replicas := c.bucket("destination", "backup").Contents(t, "")
	require.Len(t, replicas, 1)
	require.Equal(t, "photos/cat.jpg", replicas[0].Key)
	require.Equal(t, written.Body, replicas[0].Body)
	require.Equal(t, replicas[0].ID, photos.Head(t, written).Metadata["backup-version-id"])
	explained, err := harness.JSON[schemas.Explanation](t.Context(), gateway, "explain", "s3://photos/cat.jpg")
	require.NoError(t, err)
	require.Equal(t, "shared", explained.Versions[0].Copies[0].Location)
}

package cluster

import (
	"context"
	"fmt"
	"net/url"

	"github.com/jackc/pgx/v5"
	"github.com/kelseyhightower/envconfig"
)

// Services are the servers that the roles need.
type Services struct {
	DatabaseURL  string `split_words:"true" required:"true"`
	KafkaBrokers string `split_words:"true" required:"true"`
	RedisURL     string `split_words:"true" required:"true"`
}

// FindServices returns those that test/services/with has started.
func FindServices() (services Services, err error) {
	err = readVariables(&services)
	return services, err
}

func readVariables[T any](into *T) error {
	if err := envconfig.Process("AFTERBEAT_TEST", into); err != nil {
		return fmt.Errorf("%w: run this under test/services/with", err)
	}
	return nil
}

// NewDatabase returns the URL of an empty database, which lasts as long as the server.
func (s Services) NewDatabase(ctx context.Context) (string, error) {
	address, err := url.Parse(s.DatabaseURL)
	if err != nil {
		return "", err
	}
	conn, err := pgx.Connect(ctx, s.DatabaseURL)
	if err != nil {
		return "", err
	}
	defer conn.Close(ctx)
	name := newName()
	address.Path = "/" + name
	_, err = conn.Exec(ctx, "CREATE DATABASE "+name)
	return address.String(), err
}

// Options returns those of two gateways, two populators and three processors on a new database.
func (s Services) Options(ctx context.Context, binary string, clouds *Clouds) (Options, error) {
	database, err := s.NewDatabase(ctx)
	config, secrets := clouds.config()
	return Options{
		Binary: binary, DatabaseURL: database, KafkaBrokers: s.KafkaBrokers, RedisURL: s.RedisURL,
		Config: config, Secrets: secrets, Gateways: 2, Populators: 2, Processors: 3,
	}, err
}

//go:build integration

package cluster_test

import (
	"encoding/json"
	"errors"
	"path/filepath"
	"slices"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/segmentio/kafka-go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/cluster"
	"github.com/afterbeat/afterbeat/test/harness"
)

// awaitReadiness returns once the /readyz of each member passes a check, with its /healthz at 200.
func awaitReadiness(t *testing.T, members []*cluster.Member, check func(c *assert.CollectT, readiness admin.Readiness)) {
	t.Helper()
	for _, member := range members {
		eventually(t, func(c *assert.CollectT) {
			body, err := harness.Get(t.Context(), member.AdminURL+"/readyz")
			var readiness admin.Readiness
			require.NoError(c, json.Unmarshal(body, &readiness), "%s: %v", member.Name, err)
			require.Equal(c, readiness.Ready, err == nil, "the status and the body agree")
			check(c, readiness)
		})
		_, err := harness.Get(t.Context(), member.AdminURL+"/healthz")
		require.NoError(t, err)
	}
}

func names(checks []admin.Missing) (names []string) {
	for _, check := range checks {
		names = append(names, check.Name)
	}
	return names
}

func awaitMissing(t *testing.T, name string, members ...*cluster.Member) {
	t.Helper()
	awaitReadiness(t, members, func(c *assert.CollectT, readiness admin.Readiness) {
		require.False(c, readiness.Ready)
		require.Contains(c, names(readiness.Missing), name)
	})
}

func TestRestartOfKafkaLosesNothing(t *testing.T) {
	s := begin(t, "")
	s.startLoad(t)
	leader, _ := s.leader(t)
	start := stopService(t, "kafka")
	s.probe(t, 0)
	awaitMissing(t, "kafka", leader)
	awaitMissing(t, "consumers", s.Processors...)
	for _, gateway := range s.Gateways {
		require.NoError(t, gateway.Ready(t.Context()))
	}
	start()
	s.flows(t, "Kafka came back", 1, allSites()...)
	s.converges(t)
}

func TestRestartOfPostgreSQLLosesNothing(t *testing.T) {
	s := begin(t, "")
	s.startLoad(t)
	release := s.holdWorkAtCeph(t)
	start := stopService(t, "postgres")
	release()
	awaitMissing(t, "metadata", slices.Concat(s.Gateways, s.Populators)...)
	_, err := s.through[0].TryPut(t.Context(), "refused", bucket.Random(100))
	requireCode(t, "ServiceUnavailable", err)
	start()
	s.flows(t, "PostgreSQL came back", 1, allSites()...)
	s.leader(t)
	s.converges(t)
}

func TestReplicationGoesOnWhenRedisIsFlushedOrDown(t *testing.T) {
	s := begin(t, "")
	s.startLoad(t)
	options, err := redis.ParseURL(s.services.RedisURL)
	require.NoError(t, err)
	client := redis.NewClient(options)
	defer client.Close()
	hasFigures := func(c *assert.CollectT) {
		keys, err := client.Keys(t.Context(), s.TopicPrefix+"*").Result()
		require.NoError(c, err)
		require.NotEmpty(c, keys)
	}
	eventually(t, hasFigures)

	resume := s.pause(t, "azure")
	require.NoError(t, client.FlushAll(t.Context()).Err())
	s.flows(t, "Redis was flushed", 0, "ceph", "google")
	require.True(t, s.status(t.Context(), t, 1, "azure").Paused, "a pause outlasts a flush")
	require.NoError(t, client.FlushAll(t.Context()).Err())

	start := stopService(t, "redis")
	resume()
	s.flows(t, "Redis was stopped and a site resumed", 1, allSites()...)
	users := slices.Concat(s.Gateways, s.Processors)
	awaitReadiness(t, users, func(c *assert.CollectT, readiness admin.Readiness) {
		require.True(c, readiness.Ready)
		require.Equal(c, []string{"redis"}, names(readiness.Degraded))
	})
	start()
	awaitReadiness(t, users, func(c *assert.CollectT, readiness admin.Readiness) { require.Empty(c, readiness.Degraded) })
	eventually(t, hasFigures)
	s.converges(t)
}

// recreateTopic deletes the replication topic and creates it again, unless a role does so first.
func (s *scenario) recreateTopic(t *testing.T) {
	transport := &kafka.Transport{}
	defer transport.CloseIdleConnections()
	client, topic := &kafka.Client{Addr: kafka.TCP(s.services.KafkaBrokers), Transport: transport}, s.TopicPrefix+"replication"
	deleted, err := client.DeleteTopics(t.Context(), &kafka.DeleteTopicsRequest{Topics: []string{topic}})
	require.NoError(t, err)
	require.NoError(t, deleted.Errors[topic])
	created, err := client.CreateTopics(t.Context(), &kafka.CreateTopicsRequest{
		Topics: []kafka.TopicConfig{{Topic: topic, NumPartitions: 12, ReplicationFactor: 1}},
	})
	require.NoError(t, err)
	if err := created.Errors[topic]; !errors.Is(err, kafka.TopicAlreadyExists) {
		require.NoError(t, err)
	}
}

func TestTopicThatIsRecreatedUnderRunningProcessorsLosesNothing(t *testing.T) {
	s := begin(t, "")
	s.startLoad(t)
	s.recreateTopic(t)
	s.flows(t, "the topic was recreated", 0, allSites()...)
	s.converges(t)
}

func TestBacklogThatIsDeletedWithItsTopicIsPublishedAgain(t *testing.T) {
	s := begin(t, "")
	for _, processor := range s.Processors {
		require.NoError(t, processor.Stop())
	}
	backlog := s.probe(t, 0)
	eventually(t, func(c *assert.CollectT) {
		overview, err := harness.JSON[schemas.Overview](t.Context(), s.Gateways[0], "status")
		require.NoError(c, err)
		require.Zero(c, overview.Unpublished)
	})
	s.startLoad(t)
	s.recreateTopic(t)
	flowed := logTime(t, "the topic was recreated without its backlog")
	require.NoError(t, s.Start(t.Context()))
	s.awaitCompleted(t, 0, backlog, allSites()...)
	flowed()
	s.converges(t)
}

func TestWritesArriveAfterTheDatabaseIsDumpedAndRestored(t *testing.T) {
	s := begin(t, "")
	s.flows(t, "no fault", 0, allSites()...)
	// So the dump has work that is PENDING, and rows in its change log.
	for _, populator := range s.Populators {
		require.NoError(t, populator.Stop())
	}
	s.probe(t, 1)
	for _, gateway := range s.Gateways {
		require.NoError(t, gateway.Stop())
	}

	restored, err := s.services.NewDatabase(t.Context())
	require.NoError(t, err)
	dump := filepath.Join(t.TempDir(), "dump")
	run(t, "pg_dump", "--format", "custom", "--file", dump, "--dbname", s.options.DatabaseURL)
	run(t, "pg_restore", "--exit-on-error", "--dbname", restored, dump)
	s.options.DatabaseURL = restored
	for _, member := range slices.Concat(s.Gateways, s.Populators) {
		member.Env = append(member.Env, "AFTERBEAT_DATABASE_URL="+restored) // the last value wins
	}
	require.NoError(t, s.Start(t.Context()))
	s.flows(t, "the roles started on the restored database", 0, allSites()...)
	s.converges(t)
}

package admin_test

import (
	"context"
	"errors"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/routes/admin"
)

func TestHealthcheckHasTheBrokersTopics(t *testing.T) {
	t.Parallel()
	options := servertest.Options(t)
	options.Settings.KafkaPartitions = 2
	answer := newCaller(t, servertest.Start(t, options)).ok("GET /_/healthcheck", "")
	topics := decoded[struct{ Topics map[string]queue.TopicState }](t, answer).Topics
	require.Len(t, topics, 3)
	require.Len(t, topics["backbeat-replication-status"].Partitions, 2)
	require.Contains(t, answer, `"isrHealth":"ok","kafkaProducer":{"status":"ok"}`)
}

func TestHealthcheckClaimsOnlyWhatItSees(t *testing.T) {
	report := func(kafka *admin.Kafka) string {
		handler := admin.NewHandler(admin.Options{Replication: busySite{}, Kafka: kafka, Token: config.NewSecret(token)})
		return ask(t, handler, "GET /_/healthcheck", http.Header{"Authorization": {"Bearer " + token}}).Body.String()
	}
	faulty := func(partition queue.PartitionState, err error) *admin.Kafka {
		return &admin.Kafka{
			Topics: func(context.Context) ([]queue.TopicState, error) {
				return []queue.TopicState{{Name: "topic", Partitions: []queue.PartitionState{partition}}}, err
			},
			Publishing: func(context.Context) error { return errors.New("rejected") },
		}
	}
	const changeLog = `"changeLog":{"status":"ok","details":{"unpublished":0,"parked":0}}`
	require.JSONEq(t, `{"internalConnections":{`+changeLog+`}}`, report(nil))
	require.JSONEq(t, `{"internalConnections":{"isrHealth":"error","kafkaProducer":{"status":"error","error":"no broker"},`+changeLog+`}}`,
		report(faulty(queue.PartitionState{}, errors.New("no broker"))))
	for _, partition := range []queue.PartitionState{
		{Leader: 1, Replicas: []int32{1, 2}, InSync: []int32{1}},
		{Leader: -1, Replicas: []int32{1}, InSync: []int32{1}},
	} {
		require.Contains(t, report(faulty(partition, nil)), `"isrHealth":"error","kafkaProducer":{"status":"error","error":"rejected"}`)
	}
}

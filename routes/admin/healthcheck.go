package admin

import (
	"context"
	"errors"
	"net/http"

	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/schemas"
)

// Kafka is what a process that publishes can tell of Kafka.
type Kafka struct {
	// Topics asks the brokers, and returns when ctx ends.
	Topics func(ctx context.Context) ([]queue.TopicState, error)
	// Publishing returns why the populator cannot publish, or nil.
	Publishing func(ctx context.Context) error
}

const (
	statusOK    = "ok"
	statusError = "error"
)

// healthReport leaves out what this process cannot see.
type healthReport struct {
	Topics      map[string]queue.TopicState `json:"topics,omitempty"`
	Connections struct {
		ISRHealth string      `json:"isrHealth,omitempty"`
		Producer  *connection `json:"kafkaProducer,omitempty"`
		ChangeLog changeLog   `json:"changeLog"`
	} `json:"internalConnections"`
}

type connection struct {
	Status string `json:"status"`
	Error  string `json:"error,omitempty"`
}

type changeLog struct {
	connection
	// Details is absent if the metadata could not be read.
	Details *changeLogDetails `json:"details,omitempty"`
}

type changeLogDetails struct {
	Unpublished int64 `json:"unpublished"`
	Parked      int64 `json:"parked"`
}

func connectionOf(err error) connection {
	if err != nil {
		return connection{Status: statusError, Error: err.Error()}
	}
	return connection{Status: statusOK}
}

// healthcheck is a report, and answers 200 whatever it finds. /readyz is the probe.
func (h handler) healthcheck(r *http.Request) (report healthReport, err error) {
	if _, err := readQuery(r); err != nil {
		return report, err
	}
	report.Connections.ChangeLog = h.changeLog(r.Context())
	if h.Kafka != nil {
		h.Kafka.describe(r.Context(), &report)
	}
	return report, nil
}

func (h handler) changeLog(ctx context.Context) changeLog {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	overview, err := h.Replication.Overview(ctx)
	switch {
	case err != nil:
		return changeLog{connection: connectionOf(err)}
	case overview.Parked > 0:
		err = errors.New("messages that Kafka rejected are parked")
	case overview.Unpublished >= schemas.MaxUnpublished:
		err = errors.New("more messages wait for Kafka than are counted")
	}
	return changeLog{connection: connectionOf(err), Details: &changeLogDetails{Unpublished: overview.Unpublished, Parked: overview.Parked}}
}

func (k *Kafka) describe(ctx context.Context, report *healthReport) {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	topics, err := k.Topics(ctx)
	if err != nil {
		report.Connections.ISRHealth, report.Connections.Producer = statusError, new(connectionOf(err))
		return
	}
	report.Connections.ISRHealth, report.Connections.Producer = statusOK, new(connectionOf(k.Publishing(ctx)))
	report.Topics = map[string]queue.TopicState{}
	for _, topic := range topics {
		report.Topics[topic.Name] = topic
		for _, partition := range topic.Partitions {
			if !partition.Healthy() {
				report.Connections.ISRHealth = statusError
			}
		}
	}
}

// Package monitoring holds the alert rules, the Grafana dashboard and their manual to the metrics
// of a running server.
package monitoring

package admin_test

import (
	"context"
	"crypto/tls"
	"errors"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/routes/admin"
)

func TestOnlyARequiredCheckFailsReadiness(t *testing.T) {
	var lost atomic.Bool
	listener := httptest.NewServer(admin.NewProbes(admin.ProbeOptions{Checks: []admin.Check{
		{Name: "redis", Optional: true, Ready: func(context.Context) error { return errors.New("refused") }},
		{Name: "kafka", Ready: func(context.Context) error {
			if lost.Load() {
				return errors.New("no broker")
			}
			return nil
		}},
	}}))
	defer listener.Close()
	status, body := send(t, listener.URL, "GET /readyz", "", "")
	require.Equal(t, http.StatusOK, status)
	require.JSONEq(t, `{"ready":true,"missing":[],"degraded":[{"name":"redis","error":"refused"}]}`, body)

	lost.Store(true)
	status, body = send(t, listener.URL, "GET /readyz", "", "")
	require.Equal(t, http.StatusServiceUnavailable, status)
	require.Contains(t, body, `"missing":[{"name":"kafka","error":"no broker"}]`)
}

func TestProbesServeTheirRolesMetricsAndPointToAGatewayForTheAPI(t *testing.T) {
	counter := prometheus.NewCounter(prometheus.CounterOpts{Name: "tasks_total"})
	counter.Add(3)
	listener := httptest.NewServer(admin.NewProbes(admin.ProbeOptions{Collectors: []prometheus.Collector{counter}}))
	defer listener.Close()
	_, metrics := send(t, listener.URL, "GET /metrics", "", "")
	require.Contains(t, metrics, "\ntasks_total 3\n")
	require.NotContains(t, metrics, "afterbeat_metadata_up")
	_, err := admin.NewClient(listener.URL, config.NewSecret("token"), nil).Overview(t.Context())
	require.ErrorContains(t, err, "the admin API is on a gateway")
}

func TestClientTrustsOnlyTheCertificatesThatItIsGiven(t *testing.T) {
	listener := httptest.NewTLSServer(admin.NewProbes(admin.ProbeOptions{}))
	defer listener.Close()
	_, err := admin.NewClient(listener.URL, config.Secret{}, nil).Readiness(t.Context())
	require.ErrorAs(t, err, new(*tls.CertificateVerificationError))

	trust := listener.Client().Transport.(*http.Transport).TLSClientConfig
	readiness, err := admin.NewClient(listener.URL, config.Secret{}, trust).Readiness(t.Context())
	require.NoError(t, err)
	require.True(t, readiness.Ready)
}

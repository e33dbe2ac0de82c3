//go:build integration

package cluster_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/aws/smithy-go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/cluster"
	"github.com/afterbeat/afterbeat/test/harness"
)

func requireCode(t *testing.T, code string, err error) {
	t.Helper()
	var refusal smithy.APIError
	require.ErrorAs(t, err, &refusal)
	require.Equal(t, code, refusal.ErrorCode(), refusal.ErrorMessage())
}

func TestChangedRuleHoldsOnTheOtherGatewayAtOnce(t *testing.T) {
	s := begin(t, "")
	for turn, site := range slices.Repeat(allSites(), 4) {
		changer, writer := turn/3%2, 1-turn/3%2
		s.through[changer].Replicate(t, bucket.Rule{Sites: site})
		replicas, err := s.replicas(t.Context(), writer, s.through[writer].Put(t, "key", bucket.Random(10)))
		require.NoError(t, err)
		require.Equal(t, []string{site}, slices.Collect(maps.Keys(replicas)))
	}
	require.NoError(t, s.Gateways[0].Wait(t.Context()))
}

func TestPauseHoldsOnTheOtherGatewayAtOnce(t *testing.T) {
	s := begin(t, "")
	s.flows(t, "no fault", 1, allSites()...)
	deferred := func(c require.TestingT) (sum float64) {
		for _, processor := range s.Processors {
			runs, err := processor.Metric(t.Context(), `afterbeat_processor_runs_total{outcome="deferred",site="ceph"}`)
			require.NoError(c, err)
			sum += runs
		}
		return sum
	}
	resume := s.pause(t, "ceph")
	before := deferred(t)
	paused := s.probe(t, 1)
	require.True(t, s.status(t.Context(), t, 1, "ceph").Paused)
	s.awaitCompleted(t, 1, paused, "azure", "google")
	// A processor's calls take turns among the gateways, so both have been asked by then.
	eventually(t, func(c *assert.CollectT) { require.Greater(c, deferred(c), before+probeKeys) })
	require.Len(t, s.clouds.Ceph.List(t, s.name), probeKeys, "Ceph has only what was written before the pause")

	resume()
	require.False(t, s.status(t.Context(), t, 0, "ceph").Paused)
	s.converges(t)
}

func TestDeletedKeyIsRefusedByTheOtherGatewayAtOnce(t *testing.T) {
	s := begin(t, "")
	key, err := harness.JSON[schemas.CreatedKey](t.Context(), s.Gateways[0], "key", "create", "uploader", "--bucket", s.name)
	require.NoError(t, err)
	other := bucket.Open(harness.Endpoint{URL: s.Gateways[1].S3.URL, AccessKey: key.AccessKey, SecretKey: key.SecretKey}, s.name)
	s.acked.add(other.Put(t, "before", bucket.Random(10)))

	operate(t, s.Gateways[0], "key", "delete", key.AccessKey)
	_, err = other.TryPut(t.Context(), "after", bucket.Random(10))
	requireCode(t, "InvalidAccessKeyId", err)
	s.converges(t)
}

func TestBucketOnOneGatewaysOwnDiskIsRefused(t *testing.T) {
	s := begin(t, "")
	for _, gateway := range s.Gateways {
		err := bucket.Open(gateway.S3, bucket.NewName()).TryCreateVersioned(t.Context(), "local")
		requireCode(t, "InvalidLocationConstraint", err)
		require.ErrorContains(t, err, "does not reach that storage")
	}
}

func TestGatewayThatCannotReachABucketRefusesToStart(t *testing.T) {
	options, err := shared.services.Options(t.Context(), shared.options.Binary, shared.clouds)
	require.NoError(t, err)
	options.Parent, options.Populators, options.Processors = t.TempDir(), 0, 0
	c, err := cluster.New(options)
	require.NoError(t, err)
	defer func() { require.NoError(t, c.Close()) }()
	first, second := c.Gateways[0], c.Gateways[1]
	require.NoError(t, first.Start(t.Context()))
	private := bucket.Open(first.S3, "private")
	require.NoError(t, private.TryCreateVersioned(t.Context(), "local"))

	require.ErrorContains(t, second.Start(t.Context()), "exit status 2")
	require.Regexp(t, `the bucket "private" lives in "local".*cannot reach`, second.LogTail())
	private.Put(t, "key", bucket.Random(10))
}

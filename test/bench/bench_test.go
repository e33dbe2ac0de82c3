package main

import (
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

func TestEveryWorkloadRunsToItsFigures(t *testing.T) {
	dir := t.TempDir()
	binary, err := harness.Build(t.Context(), dir)
	require.NoError(t, err)
	var out strings.Builder
	require.NoError(t, run(t.Context(), []string{"-binary", binary, "-dir", dir, "-count", "20", "-runs", "1", "-large-size", "2MiB",
		"-outage", "0s", "-workloads", "rate,memory,recovery,jobs,reconcile,heal,lag,beside,drain,hotkey,growth,idle,crowd", "-keys", "100",
		"-lag-time", "50ms", "-idle-time", "50ms", "-connections", "1"}, &out))
	require.Regexp(t, `median +afterbeat +\d+ +[\d.]+ +1\.00 `, out.String())
	require.Contains(t, out.String(), "parts of 64 MiB")
	require.Contains(t, out.String(), "are FAILED")
	require.Regexp(t, `backfill takes [\d.]+ times the time.*\n +verify takes [\d.]+ times the time.*\n +status takes [\d.]+ times`, out.String())
	require.Regexp(t, `adopt takes [\d.]+ times the time.*\n +again takes [\d.]+ times the time`, out.String())
	require.Regexp(t, `Healing runs at [\d.]+ times the rate`, out.String())
	require.Regexp(t, `(?s)Lag: .*median +afterbeat .*Beside: .*median +afterbeat .*Drain: .*median +afterbeat +\d+ +[\d.]+ +1\.00 `, out.String())
	require.Regexp(t, `(?s)median +20 +[\d.]+ +20\n.*Growth: .*ratios: PUT [\d.]+, replication [\d.]+, listing [\d.]+\.\n.*It uses [\d.]+% of a core`, out.String())
	require.Regexp(t, `uploads +8 +1 +1 +7 `, out.String())
}

func TestSeparateRolesWithoutServicesSayHowToStartThem(t *testing.T) {
	t.Setenv("AFTERBEAT_TEST_KAFKA_BROKERS", "") // to have it restored
	require.NoError(t, os.Unsetenv("AFTERBEAT_TEST_KAFKA_BROKERS"))
	for _, args := range [][]string{{"-workloads", "memory,scale"}, {"-workloads", "bandwidth"}, {"-roles"}} {
		var out strings.Builder
		require.ErrorContains(t, run(t.Context(), args, &out), "test/services/with make bench")
		require.Empty(t, out.String())
	}
}

func TestSinkTellsTheObjectFromOtherBytes(t *testing.T) {
	sink := startSink(0)
	defer sink.Close()
	c := newClient(sink.endpoint())
	defer c.close()
	objects := newContent().objects(1, 2, 3*bufferSize+1)
	require.NoError(t, c.put(t.Context(), objects[:1], 1))
	require.NoError(t, c.putInParts(t.Context(), objects[1], bufferSize+1))
	_, err := sink.await(t.Context(), objects)
	require.NoError(t, err)

	for _, o := range objects {
		other, longer := o, o
		other.pool = newContent()
		longer.size++
		_, err = sink.await(t.Context(), []object{other})
		require.ErrorContains(t, err, "wrong bytes")
		_, err = sink.await(t.Context(), []object{longer})
		require.ErrorContains(t, err, "bytes, not")
	}
}

func TestSinkReadsAChunkedBody(t *testing.T) {
	sink := startSink(0)
	defer sink.Close()
	request := httptest.NewRequest(http.MethodPut, "/"+bucketName+"/key", strings.NewReader("2;chunk-signature=a\r\nhe\r\n3\r\nllo\r\n0\r\ntrailer:x\r\n\r\n"))
	request.Header.Set("X-Amz-Content-Sha256", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD")
	answer := httptest.NewRecorder()
	sink.ServeHTTP(answer, request)
	require.Equal(t, `"5d41402abc4b2a76b9719d911017c592"`, answer.Header().Get("Etag"))
}

func TestSinkRefusesABodyThatDoesNotMatchItsMD5(t *testing.T) {
	sink := startSink(0)
	defer sink.Close()
	request := httptest.NewRequest(http.MethodPut, "/"+bucketName+"/key", strings.NewReader("not empty"))
	request.Header.Set("Content-Md5", "1B2M2Y8AsgTpgAmY7PhCfg==")
	answer := httptest.NewRecorder()
	sink.ServeHTTP(answer, request)
	require.Contains(t, answer.Body.String(), "BadDigest")
	_, arrived := sink.arrival("key")
	require.False(t, arrived)
}

func TestShelfListsWhatItHoldsPageByPageAndNoticesARepeat(t *testing.T) {
	shelf := startShelf(maxListed + 2)
	defer shelf.Close()
	c := newClient(shelf.endpoint())
	defer c.close()
	objects := newContent().objects(0, maxListed+2, 1)
	require.NoError(t, c.put(t.Context(), objects[1:], 2))
	require.ErrorContains(t, shelf.check(objects), "has not arrived")
	require.NoError(t, shelf.check(objects[1:]))

	remote := bucket.Open(shelf.endpoint(), bucketName)
	listed := remote.List(t, "")
	require.Len(t, listed, maxListed+1)
	for i, version := range listed {
		require.Equal(t, objects[i+1].key(), version.Key)
	}
	require.Len(t, remote.List(t, keyPrefix+"0000001"), 10)

	require.NoError(t, c.put(t.Context(), objects[:2], 1))
	require.ErrorContains(t, shelf.check(objects), "1 objects arrived again")
}

package server_test

import (
	"encoding/xml"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/test/bucket"
)

func joined(count int, item func(i int) string) string {
	var all strings.Builder
	for i := range count {
		all.WriteString(item(i))
	}
	return all.String()
}

func rulesDocument(count int, id, prefix string) string {
	return "<ReplicationConfiguration><Role>r</Role>" + joined(count, func(i int) string {
		return fmt.Sprintf("<Rule><ID>%s</ID><Status>Enabled</Status><Prefix>%s%04d</Prefix><Destination><Bucket>arn:aws:s3:::backup</Bucket></Destination></Rule>", id, prefix, i)
	}) + "</ReplicationConfiguration>"
}

func TestEachLimitOfS3IsReachedAndOneMoreIsRefusedByName(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t)
	s3 := rawS3(t, pair.Source)
	s3.do(http.StatusOK, "PUT /plain", "")
	var upload struct {
		ID string `xml:"UploadId"`
	}
	require.NoError(t, xml.Unmarshal([]byte(s3.do(http.StatusOK, "POST /plain/parts?uploads", "")), &upload))
	parts := "/plain/parts?uploadId=" + upload.ID
	state := func() string {
		return s3.do(http.StatusOK, "GET /plain?versions", "") + s3.do(http.StatusOK, "GET /plain/k?tagging", "") +
			s3.do(http.StatusOK, "GET /photos?replication", "") + s3.do(http.StatusOK, "GET "+parts, "")
	}

	type request struct{ line, body, header string }
	xs := func(n int) string { return strings.Repeat("x", n) }
	put := func(header string) request { return request{line: "PUT /plain/k", body: "new", header: header} }
	tagged := func(tags string) request {
		return request{line: "PUT /plain/k?tagging", body: "<Tagging><TagSet>" + tags + "</TagSet></Tagging>"}
	}
	rules := func(document string) request { return request{line: "PUT /photos?replication", body: document} }
	const doomed = "<Object><Key>doomed</Key></Object>"
	for _, limit := range []struct {
		most    int
		refusal string
		of      func(n int) request
	}{
		{1024, "KeyTooLongError.*1024", func(n int) request { return request{line: "PUT /plain/" + xs(n)} }},
		{2 << 10, "MetadataTooLarge.*user metadata.*2048", func(n int) request { return put("X-Amz-Meta-A: " + xs(n-1)) }},
		{4 << 10, "MetadataTooLarge.*content headers.*4096", func(n int) request { return put("Content-Type: " + xs(n)) }},
		{10, "InvalidTag.*limit is 10", func(n int) request {
			return put("X-Amz-Tagging: " + joined(n, func(i int) string { return fmt.Sprint(i, "=v&") }))
		}},
		{128, "InvalidTag.*128", func(n int) request { return tagged("<Tag><Key>" + strings.Repeat("é", n) + "</Key><Value/></Tag>") }},
		{256, "InvalidTag.*256", func(n int) request {
			return tagged("<Tag><Key>a</Key><Value>" + strings.Repeat("é", n) + "</Value></Tag>")
		}},
		{1000, "InvalidURI.*1000 parameters", func(n int) request { return request{line: "PUT /plain/k?x-id" + strings.Repeat("&x-id", n-1)} }},
		{10000, "InvalidArgument.*10000", func(n int) request { return request{line: fmt.Sprint("PUT ", parts, "&partNumber=", n), body: "part"} }},
		{1000, "MalformedXML.*1000", func(n int) request {
			return request{line: "POST /plain?delete", body: "<Delete>" + strings.Repeat(doomed, n) + "</Delete>"}
		}},
		{8 << 20, "MaxMessageLengthExceeded.*8388608", func(n int) request {
			return request{line: "POST /plain?delete", body: padded("<Delete>"+doomed+"</Delete>", n)}
		}},
		{64 << 10, "MaxMessageLengthExceeded.*65536", func(n int) request {
			return request{line: "PUT /plain/k?tagging", body: padded(tagged("<Tag><Key>a</Key><Value/></Tag>").body, n)}
		}},
		{2 << 20, "MaxMessageLengthExceeded.*2097152", func(n int) request { return rules(padded(rulesDocument(1, "", "padded"), n)) }},
		{1000, "InvalidRequest.*limit is 1000", func(n int) request { return rules(rulesDocument(n, "", "")) }},
		{255, "InvalidArgument.*ID.*255", func(n int) request { return rules(rulesDocument(1, xs(n), "")) }},
		{1024, "InvalidArgument.*Prefix.*1024", func(n int) request { return rules(rulesDocument(1, "", xs(n-4))) }},
	} {
		send := func(status, n int) string {
			r := limit.of(n)
			if r.header == "" {
				return s3.do(status, r.line, r.body)
			}
			return s3.do(status, r.line, r.body, r.header)
		}
		s3.do(http.StatusOK, "PUT /plain/k", "old")
		s3.do(http.StatusOK, "PUT /plain/doomed", "")
		before := state()
		require.Regexp(t, limit.refusal, send(http.StatusBadRequest, limit.most+1))
		require.Equal(t, before, state(), limit.refusal)
		send(http.StatusOK, limit.most)
		require.NotEqual(t, before, state(), limit.refusal)
	}

	for _, line := range []string{"PUT /plain/huge", "PUT " + parts + "&partNumber=1"} {
		require.Regexp(t, "EntityTooLarge.*5 GiB", s3.refusedUnread(http.StatusBadRequest, line, 5<<30+1))
		require.NoError(t, s3.hold(line, 5<<30).Close())
	}
	completion := `<CompleteMultipartUpload><Part><PartNumber>10000</PartNumber><ETag>f4c9385f1902f7334b00b9b4ecd164de</ETag></Part></CompleteMultipartUpload>`
	require.Regexp(t, "MaxMessageLengthExceeded.*4194304", s3.refusedUnread(http.StatusBadRequest, "POST "+parts, 4<<20+1))
	s3.do(http.StatusOK, "POST "+parts, padded(completion, 4<<20))
	require.Equal(t, "part", s3.do(http.StatusOK, "GET /plain/parts", ""))
}

func TestVersionAtEveryLimitAtOnceReplicatesOverHTTP(t *testing.T) {
	t.Parallel()
	address := servertest.Reserve(t)
	pair := servertest.StartPair(t, func(o *server.Options) {
		o.Settings.Listen, o.Settings.GatewayURLs = address, []string{"http://" + address}
	})
	// These characters grow most on the way. The body is too large for the gateway to deliver it in one call.
	object := bucket.Random(100 << 10)
	object.Headers.ContentDisposition = strings.Repeat("<", 4<<10-len(object.Headers.ContentType))
	object.Metadata, object.Tags = map[string]string{"a": strings.Repeat("<", 2<<10-1-77)}, map[string]string{}
	for i := range 10 {
		object.Tags[fmt.Sprint(i, strings.Repeat("𐐀", 127))] = strings.Repeat("𐐀", 256)
	}
	key := strings.Repeat("<", 1024)
	pair.Photos.Put(t, key, object)
	pair.Source.Await(t, servertest.Settled)
	arrived := pair.Backup.Contents(t, "")
	require.Len(t, arrived, 1)
	require.Equal(t, key, arrived[0].Key)
	require.Equal(t, object.Tags, arrived[0].Tags)
	require.Equal(t, object.Metadata["a"], arrived[0].Metadata["a"])
	require.Equal(t, object.Headers, arrived[0].Headers)
	require.Equal(t, object.Body, arrived[0].Body)
}

func TestHeadersAndJSONHaveTheirLimitsOnEveryListener(t *testing.T) {
	t.Parallel()
	s, node := servertest.StartPair(t).Source, servertest.Start(t, servertest.NodeOptions(t, "n1", ""))
	backbeat, admin := rawBackbeat(t, s), rawAdmin(t, s)
	for line, client := range map[string]rawClient{"GET /": rawS3(t, s), "GET /sites": backbeat, "GET /healthz": admin, "POST /ping": rawNode(t, node)} {
		filled := func(status, size int) string {
			return client.do(status, line, "", append(nodeHeaders("{}"), "X-Filler: "+strings.Repeat("x", size))...)
		}
		filled(http.StatusOK, 63<<10)
		require.Contains(t, filled(http.StatusRequestHeaderFieldsTooLarge, 68<<10), "Header Fields Too Large")
	}

	const giveUp, location = "POST /move/0123456789abcdef0123456789abcdef?operation=giveup", "X-Scal-Location: local"
	backbeat.do(http.StatusOK, giveUp, padded(`{"cause":"none"}`, 4<<20), location)
	require.Contains(t, backbeat.refusedUnread(http.StatusBadRequest, giveUp, 4<<20+1, location), "limit of 4 MiB")

	const pause = "POST /api/v1/sites/backup/pause"
	require.Contains(t, admin.do(http.StatusRequestEntityTooLarge, pause, padded("{}", 64<<10+1)), "limit of 64 KiB")
	awaitMetric(t, s, `afterbeat_site_paused{site="backup"}`, 0)
	admin.do(http.StatusOK, pause, padded("{}", 64<<10))
	awaitMetric(t, s, `afterbeat_site_paused{site="backup"}`, 1)
}

package rules_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/rules"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

func sites() []rules.Site {
	return []rules.Site{
		{Name: "a", Type: "aws_s3", Bucket: "one"},
		{Name: "b", Type: "aws_s3", Bucket: "shared", Default: true},
		{Name: "c", Type: "azure", Bucket: "shared"},
	}
}

// el writes an element.
func el(name string, content ...string) string {
	return "<" + name + ">" + strings.Join(content, "") + "</" + name + ">"
}

const (
	on  = "<Status>Enabled</Status>"
	off = "<Status>Disabled</Status>"
	arn = "<Bucket>arn:aws:s3:::one</Bucket>"
	toA = "<Destination>" + arn + "</Destination>"
)

func config(rules ...string) string {
	return el("ReplicationConfiguration", el("Role", "r"), strings.Join(rules, ""))
}

func v1(prefix string, more ...string) string {
	return el("Rule", on, el("Prefix", prefix), toA, strings.Join(more, ""))
}

func v2(priority int, filter, markers, sites string) string {
	return el("Rule", on, el("Priority", fmt.Sprint(priority)), el("Filter", filter), el("DeleteMarkerReplication", markers),
		el("Destination", arn, el("StorageClass", sites)))
}

func to(destination ...string) string {
	return config(el("Rule", on, el("Destination", destination...)))
}

func tag(key, value string) string { return el("Tag", el("Key", key), el("Value", value)) }

func manyRules(count int) string {
	all := make([]string, count)
	for i := range all {
		all[i] = v2(i, "", on, "a")
	}
	return config(all...)
}

func parse(t *testing.T, document string) *metadata.Replication {
	t.Helper()
	parsed, err := rules.Parse([]byte(document), sites())
	require.NoError(t, err)
	return parsed
}

func owed(config *metadata.Replication, key string, marker bool, tags ...schemas.Pair) string {
	var names []string
	for _, destination := range config.Match(key, tags, marker) {
		names = append(names, destination.Site)
	}
	return strings.Join(names, ",")
}

func TestBadConfigIsRefusedWithItsCause(t *testing.T) {
	type row struct{ document, cause string }
	priority, markers, filter := el("Priority", "1"), el("DeleteMarkerReplication", on), el("Filter")
	for code, rows := range map[s3error.Code][]row{
		s3error.MalformedXML: {
			{el("ReplicationConfiguration", v1("")), "no Role"},
			{config(), "no Rule"},
			{config(el("Rule", toA)), "Status must be"},
			{config(el("Rule", el("Status", "On"), toA)), "Status must be"},
			{config(el("Rule", on, off, toA)), `more than one "Status"`},
			{config(el("Rule", on)), "needs a Destination"},
			{config(v1("", toA)), `more than one "Destination"`},
			{to(), "needs a Bucket"},
			{to(arn, el("StorageClass", "a,z")), `"z" (have: a, b, c)`},
			{to(arn, el("StorageClass", "a,")), `"" (have: a, b, c)`},
			{config(v2(1, el("Prefix", "p")+tag("k", "v"), off, "a")), "one of Prefix, Tag and And"},
			{config(v2(1, tag("k", "v")+tag("l", "v"), off, "a")), "one of Prefix, Tag and And"},
			{config(v2(1, el("And")+tag("k", "v"), off, "a")), "one of Prefix, Tag and And"},
			{config(v2(1, tag("", "v"), off, "a")), "needs a Key"},
			{config(v2(1, el("Suffix", "x"), off, "a")), `"Suffix"`},
			{config(v2(1, "", "", "a")), "DeleteMarkerReplication must be"},
			{config(v2(-1, "", on, "a")), "Priority must be"},
			{config(v1("p"), v2(1, "", on, "a")), "Rule 2: Either every rule"},
			{config(v1("p", priority, markers, filter)), "either a Filter or a Prefix"},
			{config(v1("", el("prefix", "p"))), `"prefix"`},
			{config(v1(""), el("Rules")), `"Rules"`},
			{config(v1("")) + "more", "nothing else"},
		},
		s3error.InvalidRequest: {
			{config(v2(1, "", on, "a"), v2(1, "", on, "b")), "same Priority as rule 1"},
			{config(el("Rule", on, filter, priority, toA)), "needs Priority and DeleteMarkerReplication"},
			{config(el("Rule", on, filter, markers, toA)), "needs Priority and DeleteMarkerReplication"},
			{config(v2(1, tag("k", "v"), on, "a")), "markers have no tags"},
			{config(v2(1, el("And", tag("k", "v")), on, "a")), "markers have no tags"},
			{manyRules(1001), "limit is 1000"},
			{config(v1("ab"), v1("a")), "overlaps"},
			{config(v2(1, el("And", tag("k", "1"), tag("k", "2")), off, "a")), `"k" twice`},
			{to(el("Bucket", "arn:aws:s3:::shared")), "The sites b, c"},
		},
		s3error.InvalidArgument: {
			{config(v1("", el("ID", "é"))), "ASCII"},
			{config(v1("", el("ID", strings.Repeat("i", 256)))), "255"},
			{config(v1(strings.Repeat("p", 1025))), "1024"},
			{to(el("Bucket", "one")), "not an ARN"},
			{to(el("Bucket", "arn:aws:sqs:::one")), "not an ARN"},
			{config(v1("a", el("ID", "x")), v1("b", el("ID", "x"))), "same ID"},
		},
		s3error.NotImplemented: {
			{config(v1("", el("ExistingObjectReplication", on))), "ExistingObjectReplication"},
			{config(v1("", el("SourceSelectionCriteria", el("ReplicaModifications", on)))), "ReplicaModifications"},
			{config(v1("", el("SourceSelectionCriteria", el("SseKmsEncryptedObjects", on)))), "SseKmsEncryptedObjects"},
			{to(arn, el("Metrics", on)), "Metrics"},
			{to(arn, el("ReplicationTime", on, el("Time", el("Minutes", "15")))), "ReplicationTime"},
			{to(arn, el("ReplicationTime", on, el("Time", el("Minutes", "5")))), "ReplicationTime"},
			{to(arn, el("Account", "1")), "Account"},
			{to(arn, el("AccessControlTranslation", el("Owner", "Destination"))), "AccessControlTranslation"},
			{to(arn, el("EncryptionConfiguration")), "EncryptionConfiguration"},
			{to(arn, el("StorageClass", "a,b:preferred_read")), "preferred_read"},
		},
		s3error.MaxMessageLengthExceeded: {{config(v1("")) + strings.Repeat(" ", rules.MaxDocument), "2 MiB"}},
	} {
		for _, row := range rows {
			_, err := rules.Parse([]byte(row.document), sites())
			require.Equal(t, code, s3error.CodeOf(err), "%s: %v", row.cause, err)
			require.ErrorContains(t, err, row.cause)
		}
	}
}

func TestConfigAtTheLimitsIsAccepted(t *testing.T) {
	require.Len(t, parse(t, manyRules(1000)).Rules, 1000)
	prefix := strings.Repeat("p", 1024)
	require.Equal(t, prefix, parse(t, config(v1(prefix, el("ID", strings.Repeat("i", 255))))).Rules[0].Prefix)
}

func TestDisabledFeaturesAreAccepted(t *testing.T) {
	rule := el("Rule", on, el("ExistingObjectReplication", off), el("SourceSelectionCriteria", el("ReplicaModifications", off)),
		el("Destination", arn, el("Metrics", off), el("ReplicationTime", off)))
	require.Equal(t, "a", owed(parse(t, config(rule)), "k", false))
}

func TestDestinationResolvesToSites(t *testing.T) {
	for destination, want := range map[string]string{
		arn:                                              "a",
		arn + el("StorageClass", "STANDARD_IA"):          "a",
		arn + el("StorageClass", " c, b,c "):             "c,b",
		el("Bucket", "arn:aws:s3:::unheard"):             "b",
		el("Bucket", "no ARN") + el("StorageClass", "c"): "c",
	} {
		require.Equal(t, want, owed(parse(t, to(destination)), "k", false), destination)
	}
	require.Equal(t, []metadata.Destination{{Site: "c", StorageType: "azure"}}, parse(t, to(arn, el("StorageClass", "c"))).Rules[0].Destinations)

	unheard := []byte(to(el("Bucket", "arn:aws:s3:::unheard")))
	first, err := rules.Parse(unheard, []rules.Site{{Name: "x"}, {Name: "y"}})
	require.NoError(t, err)
	require.Equal(t, "x", owed(first, "k", false))
	_, err = rules.Parse(unheard, nil)
	require.ErrorContains(t, err, "replicationEndpoints")
}

func TestV1RulesReplicateDeleteMarkers(t *testing.T) {
	parsed := parse(t, config(v1("a/"), el("Rule", off, el("Prefix", "b/"), toA)))
	require.Equal(t, []string{"a", "a", ""}, []string{owed(parsed, "a/k", false), owed(parsed, "a/k", true), owed(parsed, "b/k", false)})
}

func TestAllMatchingRulesApplyAndPriorityDecidesForEachSite(t *testing.T) {
	parsed := parse(t, config(
		v2(1, "", on, "a,b"),
		v2(10, el("Prefix", "keep/"), off, "a"),
		v2(2, el("And", el("Prefix", "t/"), tag("k", "1"), tag("l", "2")), off, "c"),
	))
	k, l := schemas.Pair{Name: "k", Value: "1"}, schemas.Pair{Name: "l", Value: "2"}
	require.Equal(t, "a,b", owed(parsed, "keep/x", false))
	require.Equal(t, "b", owed(parsed, "keep/x", true))
	require.Equal(t, "a,b", owed(parsed, "x", true))
	require.Equal(t, "c,a,b", owed(parsed, "t/x", false, k, l))
	require.Equal(t, "a,b", owed(parsed, "t/x", false, k))
	require.Equal(t, "a,b", owed(parsed, "x", false, k, l))
}

func TestStoredDocumentNamesEveryRuleAndMeansTheSame(t *testing.T) {
	for _, document := range []string{
		config(v1("a&amp;&#xD;"), v1("b", el("ID", "rule-1"))),
		config(v2(1, "", on, "a,b"), v2(2, el("And", el("Prefix"), tag("k", "")), off, "c")),
	} {
		parsed := parse(t, document)
		require.Contains(t, parsed.Document, "<ID>rule-1</ID>")
		require.Contains(t, parsed.Document, "<ID>rule-2</ID>")
		require.Equal(t, parsed, parse(t, parsed.Document))
	}
}

func TestForAPeerTheARNNamesItsOneBucket(t *testing.T) {
	parse := func(arns ...string) (*metadata.Replication, error) {
		var all []string
		for i, arn := range arns {
			all = append(all, el("Rule", on, el("Prefix", fmt.Sprint(i)), el("Destination", el("Bucket", arn), el("StorageClass", "a,paris"))))
		}
		return rules.Parse([]byte(config(all...)), append(sites(), rules.Site{Name: "paris", Type: schemas.PeerType}))
	}
	parsed, err := parse("arn:aws:s3:::theirs", "arn:aws:s3:::theirs")
	require.NoError(t, err)
	require.Equal(t, map[string]string{"paris": "theirs"}, parsed.PeerBuckets)
	_, err = parse("arn:aws:s3:::theirs", "arn:aws:s3:::other")
	require.ErrorContains(t, err, "a bucket has one there")
	_, err = parse("arn:aws:s3:::theirs/folder")
	require.ErrorContains(t, err, "is not the name of one")
	_, err = parse("theirs")
	require.ErrorContains(t, err, "is not an ARN")
}

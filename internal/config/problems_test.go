package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func problemsOf(t *testing.T, text string) []Problem {
	t.Helper()
	config, err := loadText(t, text)
	require.Zero(t, config)
	var invalid *Error
	require.ErrorAs(t, err, &invalid)
	for _, problem := range invalid.Problems {
		require.NotContains(t, problem.Message, hidden)
		require.True(t, printable(problem.Message), problem.Message)
	}
	return invalid.Problems
}

func TestEachFaultIsOneProblemWithItsLineAndCause(t *testing.T) {
	const literal, endpoint = "literal/secret+text", "http://127.0.0.1:7480"
	for _, c := range []struct {
		line  int
		cause string
		edits []string
	}{
		{2, `version "2" is newer`, []string{"version: 1", "version: 2\nfuture: true"}},
		{2, "version must be a whole number", []string{"version: 1", "version: one"}},
		{1, "Markdown fence", []string{"# Two", "```yaml\n# Two"}},
		{3, "no-break spaces", []string{"version: 1", "version:\u00a01"}},
		{2, "restEndpoints is not supported", []string{"version: 1", "restEndpoints: {}"}},
		{2, `unknown key "x-plain"`, []string{"version: 1", "x-plain: 1"}},
		{4, "a second document", []string{"version: 1", "version: 1\n---"}},
		{5, `type "scality" is not supported`, []string{"aws_s3", "scality", "bucketName", "azureContainerName"}},
		{5, `unknown type "s3"; use aws_s3`, []string{"aws_s3", "s3"}},
		{5, "isTransient is not supported", []string{"type:", "isTransient: true\n    type:"}},
		{5, "isTransient is not supported", []string{"type:", "isTransient: false\n    type:"}},
		{10, "supportsVersioning is not supported", []string{"pathStyle", "supportsVersioning"}},
		{10, "supportsVersioning is not supported", []string{"pathStyle", "supportVersioning"}},
		{8, `unknown key "bucketname" in details; did you mean bucketName?`, []string{"bucketName", "bucketname"}},
		{7, "did you mean awsEndpoint?", []string{"awsEndpoint", "endpoint", "archive", "backup"}},
		{10, `"zzz" in details, which takes awsEndpoint, region`, []string{"pathStyle", "zzz"}},
		{10, `duplicate key "bucketMatch", first given on line 9`, []string{"pathStyle", "bucketMatch"}},
		{10, "pathStyle must be true or false", []string{"Style: true", "Style: ${SECRET}"}},
		{10, "invisible character", []string{"pathStyle", "\u00a0pathStyle"}},
		{10, "<< merges only mappings", []string{"pathStyle", "<<"}},
		{6, "details has no bucketName", []string{"bucketName: backup", ""}},
		{6, "details has no credentials", []string{"credentials: {", "# {"}},
		{8, "not a bucket's name", []string{"backup", "s3://backup"}},
		{8, "not a bucket's name", []string{"backup", "tenant:backup"}},
		{12, "has a slash or a comma", []string{"aws-eu:", "a,b:", "- site: aws-eu\n    type: aws_s3\n    default: true", ""}},
		{12, "has a slash or a comma", []string{"aws-eu:", "../eu:", "- site: aws-eu\n    type: aws_s3\n    default: true", ""}},
		{8, "must be a single value", []string{"backup", "[a, b]"}},
		{15, "not a region's name", []string{"eu-west-1", "eu west"}},

		{7, "has credentials in the URL", []string{endpoint, "http://me:" + hidden + "/x@127.0.0.1"}},
		{7, "has a path", []string{endpoint, endpoint + "/backup"}},
		{7, "has a path or a query", []string{endpoint, endpoint + "?token=" + hidden}},
		{7, "not an HTTP URL", []string{endpoint, "s3://backup"}},
		{7, "not an HTTP URL", []string{endpoint, "http://host:${SECRET}"}},
		{7, "port out of range", []string{"7480", "74800"}},
		{7, "contradicts https: true on line 10", []string{"pathStyle", "https"}},
		{7, "awsEndpoint is empty", []string{endpoint, ""}},
		{7, "awsEndpoint is empty", []string{endpoint, `""`}},
		{7, "variable BLANK, which is unset or empty", []string{endpoint, "${BLANK}"}},
		{15, "there is no awsEndpoint", []string{"region: eu-west-1", "https: false"}},

		{11, "secretKey needs the variable NOPE", []string{"${SECRET}", "${NOPE}"}},
		{11, "there are no defaults", []string{"${SECRET}", "${SECRET:-" + hidden + "}"}},
		{11, "write ${SECRET}", []string{"${SECRET}", "$SECRET"}},
		{11, "line break", []string{"${SECRET}", "${LINES}"}},
		{11, `write "${VAR}" in quotes`, []string{`"${KEY}"`, "${KEY}"}},
		{11, "unknown key in credentials", []string{`"${SECRET}"`, "abc," + hidden}},
		{11, "did you mean secretKey?", []string{`secretKey: "${SECRET}"`, "secretKey:h2"}},
		{17, "credentials has no secretKey", []string{"secretKey: " + literal, ""}},
		{18, "cannot go in a signed request", []string{"AKIAEXAMPLE", hidden + "/x"}},
		{19, "unknown anchor", []string{literal, "*" + hidden}},
		{19, "YAML tag", []string{literal, "!" + hidden + " x"}},
		{19, "typographic quotes", []string{literal, "“" + hidden + "”"}},
		{19, "save the file as UTF-8", []string{literal, hidden + "\xe9"}},
		{19, "not valid YAML", []string{literal, `"` + hidden}},
		{16, "indent with spaces", []string{"      bucketName: archive", "\tbucketName: archive"}},
		{16, "check the indentation", []string{"      bucketName: archive", "     bucketName: archive"}},

		{21, `site "rak" has no location of that name (have: rack, aws-eu)`, []string{"site: rack", "site: rak"}},
		{21, `site "${SECRET}" has no location`, []string{"site: rack", `site: "${SECRET}"`}},
		{21, "has no type", []string{"rack, type: aws_s3", "rack"}},
		{21, "has no site", []string{"site: rack, ", ""}},
		{21, "has type gcp, but its location has type aws_s3", []string{"rack, type: aws_s3", "rack, type: gcp"}},
		{21, "exactly one of type and servers", []string{"site: rack", "site: rack, servers: [a]"}},
		{21, "move them to the location", []string{"site: rack", "site: rack, credentials: {}"}},
		{21, "must hold keys and values", []string{"{site: rack, type: aws_s3}", "rack"}},
		{22, `repeats "rack" on line 21`, []string{"site: aws-eu", "site: rack"}},
		{22, `repeats "rack" on line 21`, []string{"aws-eu:", "Rack:", "site: aws-eu", "site: Rack"}},
		{22, "mark only one", []string{"site: rack", "site: rack, default: true"}},
		{22, "same remote bucket", []string{"archive", "backup", "region: eu-west-1", "awsEndpoint: http://LOCALHOST:7480/"}},
		{22, "same remote bucket", []string{"archive", "backup", endpoint, "s3.us-west-2.amazonaws.com:443"}},
		{12, "name of the built-in one", []string{"aws-eu:", "local:", "- site: aws-eu\n    type: aws_s3\n    default: true", ""}},
	} {
		t.Run(c.cause, func(t *testing.T) {
			problems := problemsOf(t, edit(t, sample(t, "sample.yaml"), c.edits...))
			require.Len(t, problems, 1)
			require.Contains(t, problems[0].Message, c.cause)
			require.Equal(t, c.line, problems[0].Line)
		})
	}
}

func TestUnusableSiteNamesAreRefused(t *testing.T) {
	for name, cause := range map[string]string{
		"a,b": "header name", "a b": "header name", "a:b": "header name", "zürich": "header name", "-a": "header name",
		strings.Repeat("a", 64): "up to 63",
		"All":                   "reserved", "default": "reserved", "local": "reserved", "scal": "x-amz-meta-scal-",
		"standard": "storage class", "GLACIER_IR": "storage class",
	} {
		problems := problemsOf(t, strings.ReplaceAll(sample(t, "sample.yaml"), "aws-eu", name))
		last := problems[len(problems)-1]
		require.Equal(t, 22, last.Line, name)
		require.Contains(t, last.Message, cause, name)
	}
}

func TestBrokenJSONIsReportedAtItsLine(t *testing.T) {
	for _, c := range []struct{ old, new, cause string }{
		{`"backup",`, `"backup", // the old one`, "JSON has no comments"},
		{`7480",`, `7480"`, "not valid JSON"},
		{`"bucketName"`, `"awsEndpoint": "a", "bucketName"`, "duplicate key"},
	} {
		problems := problemsOf(t, strings.ReplaceAll(edit(t, sample(t, "sample.json"), c.old, c.new), "\n", "\r\n"))
		require.Len(t, problems, 1)
		require.Equal(t, 8, problems[0].Line)
		require.Contains(t, problems[0].Message, c.cause)
	}
}

func TestCommentAtTheTopOfJSONIsNamed(t *testing.T) {
	for _, text := range []string{"// mine\n{}", "{ /* mine */\n\"version\": 1}"} {
		require.Contains(t, problemsOf(t, text)[0].String(), ":1: JSON has no comments")
	}
}

func TestAllProblemsAreReportedTogetherInLineOrder(t *testing.T) {
	text := edit(t, sample(t, "sample.yaml"), "site: rack", "site: rak", "${KEY}", "${A}", "${SECRET}", "${B}") + "restEndpoints: {}\n"
	_, err := loadText(t, text)
	require.Error(t, err)
	require.Regexp(t, `^.*afterbeat\.yaml:11: accessKey needs the variable A,.*
.*afterbeat\.yaml:11: secretKey needs the variable B,.*
.*afterbeat\.yaml:21: site "rak".*
.*afterbeat\.yaml:25: restEndpoints is not supported; remove it$`, err.Error())
}

func TestSizeAndAliasExpansionAreBounded(t *testing.T) {
	problems := problemsOf(t, strings.Repeat("#", maxFileBytes+1))
	require.Contains(t, problems[0].Message, "limit of 1 MiB")

	var text strings.Builder
	text.WriteString("x-0: &m0 {type: aws_s3}\n")
	for i := 1; i <= 60; i++ {
		fmt.Fprintf(&text, "x-%d: &m%[1]d {<<: [*m%d, *m%[2]d]}\n", i, i-1)
	}
	text.WriteString("replicationEndpoints: [" + strings.Repeat("*m60, ", 100) + "]\n")
	require.Contains(t, fmt.Sprint(problemsOf(t, text.String())), "limit of 10000 keys")
}

package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Every secret in these tests contains this word, and no message may.
const hidden = "hunter2"

func lookup(name string) (string, bool) {
	value, ok := map[string]string{
		"KEY": "rack-key", "SECRET": hidden, "BLANK": "", "PORT": "7480", "YES": "true", "QUOTED": `"` + hidden + `"`,
		"AWKWARD": `"}, x: [ # ${KEY} $${ *` + hidden, "FROM_FILE": hidden + "\n", "LINES": hidden + "\n" + hidden,
	}[name]
	return value, ok
}

func sample(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	require.NoError(t, err)
	return string(data)
}

// edit replaces the first of each old text with the new one that follows it.
func edit(t *testing.T, text string, oldNew ...string) string {
	t.Helper()
	for i := 0; i < len(oldNew); i += 2 {
		require.Contains(t, text, oldNew[i])
		text = strings.Replace(text, oldNew[i], oldNew[i+1], 1)
	}
	return text
}

func loadText(t *testing.T, text string) (Config, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "afterbeat.yaml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return Load(path, lookup)
}

func sampleSites() []Site {
	return []Site{
		{Name: "rack", Location: Location{Name: "rack", Type: TypeS3, S3: S3Details{
			Endpoint: "http://127.0.0.1:7480", Region: "us-east-1", Bucket: "backup", BucketMatch: true, PathStyle: true,
			Credentials: KeyPair{NewSecret("rack-key"), NewSecret(hidden)},
		}}},
		{Name: "aws-eu", Default: true, Location: Location{Name: "aws-eu", Type: TypeS3, S3: S3Details{
			Region: "eu-west-1", Bucket: "archive",
			Credentials: KeyPair{NewSecret("AKIAEXAMPLE"), NewSecret("literal/secret+text")},
		}}},
	}
}

func TestFilesAsPeopleSaveThemGiveTheSameSites(t *testing.T) {
	yamlText, jsonText := sample(t, "sample.yaml"), sample(t, "sample.json")
	encode := func(e encoding.Encoding, text string) string {
		encoded, err := e.NewEncoder().String(text)
		require.NoError(t, err)
		return encoded
	}
	for name, text := range map[string]string{
		"YAML":                  yamlText,
		"JSON":                  jsonText,
		"BOM":                   "\ufeff" + jsonText,
		"UTF-16LE":              encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), yamlText),
		"UTF-16BE":              encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), jsonText),
		"UTF-16 with no BOM":    encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), yamlText),
		"UTF-32":                encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), yamlText),
		"code page in comment":  "# caf\xe9\n" + yamlText,
		"CRLF":                  strings.ReplaceAll(yamlText, "\n", "\r\n"),
		"CR":                    strings.ReplaceAll(yamlText, "\n", "\r"),
		"tab-indented JSON":     "\t" + strings.ReplaceAll(jsonText, "  ", "\t") + "\t\n",
		"compact JSON":          strings.Join(strings.Fields(jsonText), ""),
		"JSON escapes":          strings.ReplaceAll(strings.ReplaceAll(jsonText, "/", `\/`), "+", `\u002b`),
		"document markers":      "---\n" + yamlText + "...\n---\n# nothing\n",
		"type in capitals":      edit(t, yamlText, "aws_s3", "AWS_S3", "type: aws_s3}", "type: Aws_S3}"),
		"quoted and worded":     edit(t, yamlText, "version: 1", `version: "1"`, "Match: true", `Match: "True"`, "Style: true", "Style: yes"),
		"trailing slash":        edit(t, yamlText, "http://127.0.0.1:7480", "HTTP://127.0.0.1:7480/"),
		"no scheme":             edit(t, yamlText, "http://127.0.0.1:7480", "127.0.0.1:7480/\n      https: false"),
		"padded and null":       edit(t, yamlText, "backup", "' backup '\n      region: ~"),
		"variables in any type": edit(t, yamlText, "7480", "${PORT}", "Match: true", "Match: ${YES}", "${SECRET}", "${FROM_FILE}"),
		"anchors and merges": `
x-s3: &s3 {type: aws_s3}
x-first: &first {bucketName: backup, bucketMatch: true}
x-second: &second {bucketName: loses, pathStyle: true, awsEndpoint: "https://loses.example"}
locationConstraints:
  &rack rack:
    <<: *s3
    details: &base
      awsEndpoint: http://127.0.0.1:7480
      <<: [*first, *second, *base]
      credentials: {accessKey: "${KEY}", secretKey: "${SECRET}"}
  aws-eu:
    <<: *s3
    details: {region: eu-west-1, bucketName: archive, credentials: {accessKey: AKIAEXAMPLE, secretKey: literal/secret+text}}
replicationEndpoints: [{<<: *s3, site: *rack}, {<<: *s3, site: aws-eu, default: true}]
`,
	} {
		t.Run(name, func(t *testing.T) {
			config, err := loadText(t, text)
			require.NoError(t, err)
			want := sampleSites()
			require.Equal(t, want, config.Sites)
			require.Equal(t, []Location{want[0].Location, want[1].Location}, config.Locations)
		})
	}
}

func TestTextThatLooksLikeANumberOrDateStaysAsTyped(t *testing.T) {
	for _, text := range []string{"007", "0x1F", "1e5", "1.10", "1_000", "2024-01-01", "12345678901234567890123", "true", "no"} {
		config, err := loadText(t, edit(t, sample(t, "sample.yaml"), "archive", text, "AKIAEXAMPLE", text))
		require.NoError(t, err)
		require.Equal(t, text, config.Sites[1].Location.S3.Bucket)
		require.Equal(t, text, config.Sites[1].Location.S3.Credentials.AccessKey.Reveal())
	}
}

func TestVariablesAreExpandedOnceAndAfterParsing(t *testing.T) {
	awkward, _ := lookup("AWKWARD")
	for written, want := range map[string]string{
		"${AWKWARD}":     awkward,
		"a${KEY}b${KEY}": "arack-keybrack-key",
		"$${KEY}":        "${KEY}",
		"pa$$word$":      "pa$$word$",
		"$NOT_SET":       "$NOT_SET",
	} {
		config, err := loadText(t, edit(t, sample(t, "sample.yaml"), "${SECRET}", written))
		require.NoError(t, err)
		require.Equal(t, want, config.Sites[0].Location.S3.Credentials.SecretKey.Reveal())
	}
}

func TestEndpointWithNoSchemeIsHTTPS(t *testing.T) {
	config, err := loadText(t, edit(t, sample(t, "sample.yaml"), "http://127.0.0.1", "S3.Example.com"))
	require.NoError(t, err)
	require.Equal(t, "https://s3.example.com:7480", config.Sites[0].Location.S3.Endpoint)
}

func TestFirstSiteIsDefaultWhenNoneIsMarked(t *testing.T) {
	config, err := loadText(t, edit(t, sample(t, "sample.yaml"), "default: true", ""))
	require.NoError(t, err)
	require.True(t, config.Sites[0].Default)
	require.False(t, config.Sites[1].Default)
}

func TestOneBucketNameOnTwoServersIsTwoBuckets(t *testing.T) {
	config, err := loadText(t, edit(t, sample(t, "sample.yaml"),
		"archive", "backup", "region: eu-west-1", "awsEndpoint: http://127.0.0.1:7481"))
	require.NoError(t, err)
	require.Len(t, config.Sites, 2)
}

func TestEmptyFileIsTheEmptyConfig(t *testing.T) {
	for _, text := range []string{"", "# later\n", "---\n", "{}", "locationConstraints:\nreplicationEndpoints: []\n"} {
		config, err := loadText(t, text)
		require.NoError(t, err)
		require.NotEmpty(t, config.Path)
		require.Equal(t, Config{Path: config.Path}, config)
	}
}

func TestOnlyTheDefaultFileMayBeMissing(t *testing.T) {
	text := sample(t, "sample.yaml")
	t.Chdir(t.TempDir())

	config, err := Load("", lookup)
	require.NoError(t, err)
	require.Zero(t, config)

	_, err = Load(DefaultFile, lookup)
	require.ErrorContains(t, err, "afterbeat.yaml: cannot read the config file: no such file")
	_, err = Load(".", lookup)
	require.ErrorContains(t, err, "is a directory")

	require.NoError(t, os.Symlink("elsewhere.yaml", DefaultFile))
	_, err = Load("", lookup)
	require.ErrorAs(t, err, new(*Error))

	require.NoError(t, os.WriteFile("elsewhere.yaml", []byte(text), 0o600))
	config, err = Load("", lookup)
	require.NoError(t, err)
	require.Equal(t, DefaultFile, config.Path)
	require.Equal(t, sampleSites(), config.Sites)
}

func TestManualExampleLoads(t *testing.T) {
	manual, err := os.ReadFile("../../docs/locations.md")
	require.NoError(t, err)
	_, example, _ := strings.Cut(string(manual), "```yaml\n")
	example, _, _ = strings.Cut(example, "```")
	config, err := loadText(t, example)
	require.NoError(t, err)
	require.Len(t, config.Sites, 2)
}

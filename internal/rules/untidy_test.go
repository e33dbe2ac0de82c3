package rules_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/afterbeat/afterbeat/internal/rules"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

const tidy = `<?xml version="1.0" encoding="UTF-8"?>
<ReplicationConfiguration xmlns="http://s3.amazonaws.com/doc/2006-03-01/">
  <Role>unused</Role>
  <Rule>
    <ID>photos</ID>
    <Status>Enabled</Status>
    <Priority>1</Priority>
    <Filter><Prefix>café/</Prefix></Filter>
    <DeleteMarkerReplication><Status>Disabled</Status></DeleteMarkerReplication>
    <Destination><Bucket>arn:aws:s3:::one</Bucket></Destination>
  </Rule>
</ReplicationConfiguration>
`

func changed(t *testing.T, oldNew ...string) string {
	t.Helper()
	for i := 0; i < len(oldNew); i += 2 {
		require.Contains(t, tidy, oldNew[i])
	}
	return strings.NewReplacer(oldNew...).Replace(tidy)
}

func TestConfigAsPeopleSaveItGivesTheSameRules(t *testing.T) {
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(changed(t, "\n", "\r\n"))
	require.NoError(t, err)
	for name, document := range map[string]string{
		"byte-order mark":       "\ufeff" + tidy,
		"UTF-16 and CRLF":       wide,
		"Latin-1":               changed(t, "UTF-8", "ISO-8859-1", "é", "\xe9"),
		"blank lines first":     "\n\n" + tidy,
		"letter case":           changed(t, "Enabled", "ENABLED", "Disabled", "disabled", "arn:aws:s3:::one", "ARN:AWS:S3:::One"),
		"padding":               changed(t, "Enabled", "\n Enabled\n", ">1<", "> 1\u00a0<", "arn:aws:s3:::one", " arn:aws:s3:::one\n"),
		"quotes":                changed(t, "Enabled", `"Enabled"`, ">1<", ">'1'<", "arn:aws:s3:::one", `"arn:aws:s3:::one"`),
		"slash after the ARN":   changed(t, ":::one", ":::one/"),
		"site in capitals":      changed(t, "</Bucket>", "</Bucket><StorageClass> A </StorageClass>"),
		"class in small":        changed(t, "</Bucket>", "</Bucket><StorageClass>standard</StorageClass>"),
		"CDATA and a comment":   changed(t, "café/", "<![CDATA[café/]]>", "<Role>", "<!-- mine --><Role>"),
		"a namespace's prefix":  changed(t, "<?", "<?", "</", "</s3:", "<", "<s3:", "xmlns", "xmlns:s3"),
		"MinIO's, but Disabled": changed(t, "<ID>", el("DeleteReplication", off)+"<ID>"),
	} {
		t.Run(name, func(t *testing.T) { require.Equal(t, parse(t, tidy).Rules, parse(t, document).Rules) })
	}
}

func TestUnclearConfigIsRefusedWithItsLine(t *testing.T) {
	for cause, oldNew := range map[string][]string{
		`Line 7: Rule has no element "Priorty". Did you mean Priority?`:     {"Priority>", "Priorty>"},
		`Line 8: Filter has no element "prefix". Did you mean Prefix?`:      {"Prefix>", "prefix>"},
		`Line 4: ReplicationConfiguration has no element "Rules". Did you`:  {"Rule>", "Rules>"},
		`Line 2: The document has no element "Replicationconfiguration". D`: {"Configuration", "configuration"},
		`Line 9: DeleteMarkerReplication has no element "Why". It takes`:    {"Disabled</Status>", "Disabled</Status><Why/>"},
		`Line 8: Filter has text, and takes only the elements Prefix, Tag`:  {"<Prefix>café/</Prefix>", "café/"},
		`Line 8: Filter has the attribute "Prefix"`:                         {"><Prefix>café/</Prefix>", ` Prefix="café/">`},
		`Line 5: ID has the element "b"`:                                    {"photos", "<b>photos</b>"},
		`Line 8: The Prefix "\n café/\n" has white space`:                   {"café/", "\n café/\n"},
		`Line 8: The Prefix "café/ " has white space`:                       {"café/", "café/ "},
		`Line 8: The Prefix "'café/'" has white space or quotes`:            {"café/", "'café/'"},
		`Line 8: The Value " v" has white space`:                            {"<Prefix>café/</Prefix>", tag("k", " v")},
		`Line 8: The body is not XML: invalid UTF-8`:                        {"é", "\xe9"},
		`Line 8: The body is not XML: invalid character entity`:             {"café", "R&D"},
		`Line 4: Rule 1: Status must be Enabled or Disabled, and is "true"`: {"Enabled", "true"},
		`Line 4: Rule 1: The ARN must end in a bucket, and "one/*"`:         {":::one", ":::one/*"},
	} {
		_, err := rules.Parse([]byte(changed(t, oldNew...)), sites())
		require.ErrorContains(t, err, cause)
	}
}

func TestPrefixKeepsTheSpaceThatIsMeant(t *testing.T) {
	for written, want := range map[string]string{"My ": "My ", "&#32;a/&#32;": " a/ ", "&quot;a&quot;": `"a"`, "<![CDATA[ a]]>": " a"} {
		parsed := parse(t, changed(t, "café/", written))
		require.Equal(t, want, parsed.Rules[0].Prefix)
		require.Equal(t, parsed, parse(t, parsed.Document))
	}
}

func FuzzRules(f *testing.F) {
	f.Add([]byte(tidy))
	f.Add([]byte(config(v1("&#32;a"), v1("b ", el("ExistingObjectReplication", off)))))
	f.Add([]byte(config(v2(1, "", on, "a,b"), v2(2, el("And", el("Prefix"), tag("k", "")), off, "c"))))
	f.Fuzz(func(t *testing.T, document []byte) {
		parsed, err := rules.Parse(document, sites())
		if err != nil {
			require.NotEqual(t, s3error.InternalError, s3error.CodeOf(err), err)
			return
		}
		require.Equal(t, parsed, parse(t, parsed.Document))
	})
}

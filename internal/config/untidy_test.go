package config

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/afterbeat/afterbeat/internal/certs/certstest"
)

func TestSizeIsReadWithOrWithoutAUnit(t *testing.T) {
	for text, want := range map[string]int64{
		"5": 5e9, `"5"`: 5e9, "5.0": 5e9, ".5": 5e8, "5GB": 5e9, "5 gb": 5e9, "5GiB": 5 << 30, "5Gi": 5 << 30, "1.5TB": 1.5e12, "500 MB": 5e8,
	} {
		config, err := loadText(t, edit(t, sample(t, "pools.yaml"), "500", text))
		require.NoError(t, err, text)
		require.Equal(t, want, config.Locations[0].SizeLimit, text)
	}
	for want, texts := range map[error][]string{
		errSizeAmbiguous: {"5G", "5t"},
		errSize:          {"", "0", "0GB", "-5", "1,5", "1,000", "1e3", "5Gbit", "5GB/s", "1001PB", strings.Repeat("9", 400)},
	} {
		for _, text := range texts {
			_, err := ParseSizeLimit(text)
			require.ErrorIs(t, err, want, text)
		}
	}
}

func TestPoolsAsPeopleTypeThemAreTheSame(t *testing.T) {
	clean, err := loadText(t, sample(t, "pools.yaml"))
	require.NoError(t, err)
	untidy, err := loadText(t, edit(t, sample(t, "pools.yaml"),
		"factor: 3", "factor: 3.0", "Quorum: 2", `Quorum: " 2"`, "2.5", `"2.5"`, "false", `"FALSE"`, "1d", "1 day", "5s", "5 Seconds",
		"12h", "11h 60min", "spread", "Spread", "25%", "25 %", "type: file", "type: FILE", "/mnt/a", "/mnt/a/"))
	require.NoError(t, err)
	require.Equal(t, clean.Pools, untidy.Pools)
	require.Equal(t, clean.Locations, untidy.Locations)
}

func TestKeyLeftBlankIsNotTakenForItsDefault(t *testing.T) {
	for _, c := range []struct{ file, key, value string }{
		{"pools.yaml", "factor", "3"}, {"pools.yaml", "writeQuorum", "2"}, {"pools.yaml", "dontCleanupTime", "1d"},
		{"pools.yaml", "placement", "spread"}, {"sample.yaml", "bucketMatch", "true"}, {"sample.yaml", "region", "eu-west-1"},
		{"clouds.yaml", "storageClass", "standard_ia"},
	} {
		problems := problemsOf(t, edit(t, sample(t, c.file), c.key+": "+c.value, c.key+": # "+c.value))
		require.Len(t, problems, 1, c.key)
		require.Contains(t, problems[0].Message, c.key+" is empty")
	}
}

func TestRegionAtAWSIsReadInAnyLetterCase(t *testing.T) {
	config, err := loadText(t, edit(t, sample(t, "sample.yaml"), "eu-west-1", "EU-West-1", "pathStyle: true", "region: Rack"))
	require.NoError(t, err)
	require.Equal(t, "Rack", config.Sites[0].Location.S3.Region)
	require.Equal(t, "eu-west-1", config.Sites[1].Location.S3.Region)
}

func TestConfigUnderANearNameIsNotPassedOver(t *testing.T) {
	for _, name := range []string{"afterbeat.yml", "afterbeat.json", "afterbeat.yaml.txt"} {
		t.Chdir(t.TempDir())
		require.NoError(t, os.WriteFile(name, []byte("{}"), 0o600))
		_, err := Load("", lookup)
		require.ErrorContains(t, err, name+": only afterbeat.yaml is read")
		_, err = Load(name, lookup)
		require.NoError(t, err)
	}
}

func TestSettingsAsEnvFilesLeaveThemAreTheSame(t *testing.T) {
	clean, err := settingsFrom(t, "AFTERBEAT_LISTEN=:1", "AFTERBEAT_ATTEMPTS=5", "AFTERBEAT_KAFKA_BROKERS=a:1,b:1", "AFTERBEAT_KAFKA_TLS=true",
		"AFTERBEAT_DOMAINS=a,b", "AFTERBEAT_DATA_DIR=/data", "AFTERBEAT_ADMIN_TOKEN=t", "AFTERBEAT_REDIS_URL=redis://r", "--upload-expiry=14d")
	require.NoError(t, err)
	untidy, err := settingsFrom(t, `AFTERBEAT_LISTEN=":1"`, "AFTERBEAT_ATTEMPTS='5'\r", `AFTERBEAT_KAFKA_BROKERS="a:1, b:1"`, `AFTERBEAT_KAFKA_TLS="True"`,
		`AFTERBEAT_DOMAINS="a", "b"`, "AFTERBEAT_DATA_DIR=\ufeff/data\r", "AFTERBEAT_ADMIN_TOKEN=\ufefft\r\n", `AFTERBEAT_REDIS_URL="redis://r"`, "--upload-expiry=“2 weeks”")
	require.NoError(t, err)
	require.Equal(t, clean, untidy)
}

func TestSecretOrPathInQuotesIsRefused(t *testing.T) {
	for _, name := range []Setting{SettingDataDir, SettingConfig, SettingAdminToken, SettingGossipKey} {
		_, err := settingsFrom(t, name.variable()+`="0123456789`+hidden+`"`)
		require.ErrorContains(t, err, name.variable()+": the value has quotes as part of it")
		require.NotContains(t, err.Error(), hidden)
	}
	problems := problemsOf(t, edit(t, sample(t, "sample.yaml"), "${SECRET}", "${QUOTED}"))
	require.Contains(t, problems[0].String(), ":11: secretKey needs the variable QUOTED, which has quotes")
}

func TestVariableThatIsNearlyASettingIsNamed(t *testing.T) {
	for variable, meant := range map[string]string{
		"afterbeat_listen": "AFTERBEAT_LISTEN", "\ufeffAFTERBEAT_LISTEN": "AFTERBEAT_LISTEN", "AFTERBEAT_LISTEN ": "AFTERBEAT_LISTEN", //nolint:gocritic // the space is the slip
		"AFTERBEAT_SECRET_KEY_FILE": "AFTERBEAT_SECRET_KEY", "AFTERBEAT_CONFIG_FILE": "AFTERBEAT_CONFIG",
	} {
		t.Run(variable, func(t *testing.T) {
			settings, err := settingsFrom(t, variable+"=x")
			require.NoError(t, err)
			require.Len(t, settings.Warnings, 1)
			require.Contains(t, settings.Warnings[0].Message, "did you mean "+meant+"?")
			require.True(t, printable(settings.Warnings[0].Source))
		})
	}
}

func TestPEMFilesAsEditorsSaveThemAreRead(t *testing.T) {
	for _, saved := range []encoding.Encoding{unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)} {
		files := certstest.New(t, "own")
		for _, path := range []string{files.Cert, files.Key, files.CA} {
			data, err := os.ReadFile(path)
			require.NoError(t, err)
			text, err := saved.NewEncoder().String(strings.ReplaceAll(string(data), "\n", "\r\n"))
			require.NoError(t, err)
			require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		}
		_, err := settingsFrom(t, "--tls-cert="+files.Cert, "--tls-key="+files.Key, "--tls-ca="+files.CA)
		require.NoError(t, err)
		_, err = loadText(t, edit(t, sample(t, "sample.yaml"), "region: eu-west-1", "caFile: "+files.CA))
		require.NoError(t, err)
	}
}

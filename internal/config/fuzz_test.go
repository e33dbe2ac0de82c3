package config

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

func FuzzConfigFile(f *testing.F) {
	for _, name := range []string{"sample.yaml", "sample.json", "pools.yaml", "clouds.yaml"} {
		data, err := os.ReadFile(filepath.Join("testdata", name))
		require.NoError(f, err)
		f.Add(data)
	}
	f.Add([]byte("x-a: &a {type: node}\nlocationConstraints: {n: {<<: [*a]}}\nreplicationEndpoints:\n- {site: p, servers: [http://p], credentials: {accessKey: a, secretKey: b}}"))
	f.Fuzz(func(t *testing.T, data []byte) {
		text := usertext.Decode(data)
		if strings.Contains(text, "File") {
			return // the fuzzer is not to choose files to open
		}
		config, problems := readText(data)
		for _, problem := range problems {
			require.Positive(t, problem.Line, problem.Message)
			require.NotContains(t, problem.Message, "\n")
			if !strings.Contains(text, hidden) {
				require.NotContains(t, problem.Message, hidden)
			}
		}
		if len(problems) > 0 {
			return
		}
		saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
		require.NoError(t, err)
		again, problems := readText([]byte(saved))
		require.Empty(t, problems)
		require.Equal(t, config, again)
	})
}

func readText(data []byte) (Config, []Problem) {
	r := &reader{path: DefaultFile, lookupEnv: lookup}
	config := r.read(data)
	return config, r.problems
}

func FuzzQuantities(f *testing.F) {
	for _, text := range []string{"10m", "1d 12h", "1.5 weeks", "106751d23h", "5GiB", "0.5", "400Mbit/s", `"50 MB"`} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if span, err := ParseDuration(text); err == nil {
			again, err := ParseDuration(Duration(span).String())
			require.NoError(t, err)
			require.Equal(t, span, again)
			require.GreaterOrEqual(t, span, time.Duration(0))
			if standard, err := time.ParseDuration(text); err == nil {
				require.Equal(t, standard, span)
			}
		}
		for _, parse := range []func(string) (int64, error){ParseSizeLimit, ParseRate} {
			if bytes, err := parse(text); err == nil {
				again, err := parse(strconv.FormatInt(bytes, 10) + "B")
				require.NoError(t, err)
				require.Equal(t, bytes, again)
				require.Positive(t, bytes)
			}
		}
	})
}

package config

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"testing"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
)

func TestSecretIsRedactedHoweverItIsPrinted(t *testing.T) {
	secret := NewSecret(hidden)
	holder := struct {
		Exported   Secret
		unexported Secret
	}{secret, secret}

	var out bytes.Buffer
	for _, verb := range "vsqxXdTpcUtbfw" {
		for _, flag := range []string{"", "+", "#"} {
			for _, value := range []any{secret, &secret, holder, &holder, []Secret{secret}} {
				fmt.Fprintf(&out, "%"+flag+string(verb), value)
			}
		}
	}
	logger := zerolog.New(&out)
	logger.Info().Interface("a", holder).Stringer("b", secret).Fields([]any{"c", secret}).Send()
	require.Contains(t, out.String(), `"a":{"Exported":"[redacted]"},"b":"[redacted]","c":"[redacted]"`)
	require.NoError(t, json.NewEncoder(&out).Encode(holder))

	require.NotContains(t, out.String(), hidden)
	require.NotContains(t, out.String(), hex.EncodeToString([]byte(hidden)))
	require.Equal(t, hidden, secret.Reveal())
}

func TestEmptySecretIsUnset(t *testing.T) {
	require.True(t, NewSecret("").IsZero())
	require.Empty(t, Secret{}.Reveal())
}

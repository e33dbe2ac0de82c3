package auth_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

func FuzzAuthorizationPassesOnlyWithTheRightSignature(f *testing.F) {
	r := received(f, signedPut(f))
	good := r.Header.Get("Authorization")
	_, signature, _ := strings.Cut(good, "Signature=")
	for _, seed := range []string{good, strings.ReplaceAll(good, ", ", ","), "AWS a:b", "AWS4-HMAC-SHA256 Credential=////,SignedHeaders=;,Signature=="} {
		f.Add(seed)
	}
	verifier := verifierAt(noon())
	f.Fuzz(func(t *testing.T, authorization string) {
		r.Header.Set("Authorization", authorization)
		_, err := verifier.Verify(r)
		if err == nil {
			require.Contains(t, strings.ToLower(authorization), signature)
			return
		}
		require.NotEqual(t, s3error.InternalError, s3error.CodeOf(err))
		require.False(t, strings.ContainsFunc(err.Error(), func(c rune) bool { return c < ' ' }), "control character in %q", err)
	})
}

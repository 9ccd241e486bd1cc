package pemkey_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/senders/internal/conformance"
	"github.com/pgherald/pgherald/senders/internal/pemkey"
)

func TestKeySurvivesEditorsAndPasting(t *testing.T) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	text, public := conformance.PEM(t, key)
	saved := []string{"\uFEFF" + text, `"` + text + `"`, public + text, "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n" + text}
	for _, lineEnd := range []string{"\r\n", "\r", "\n\n", " \n", "\n    ", "\n\u00a0", " ", "", `\n`, `\r\n`, `\\n`} {
		saved = append(saved, strings.ReplaceAll(text, "\n", lineEnd))
	}
	for _, form := range saved {
		parsed, err := pemkey.Parse(form)
		require.NoError(t, err, "%q", form)
		require.True(t, key.Equal(parsed), "%q", form)
	}
	for form, want := range map[string]string{public: "must be PEM", text[:100]: "must be PEM", text[:60] + text[70:]: "is not an unencrypted"} {
		_, err := pemkey.Parse(form)
		require.ErrorContains(t, err, want)
	}
}

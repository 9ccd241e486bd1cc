package webhook

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"strings"
	"time"
)

type signer []signingKey

type signingKey struct {
	key   []byte
	until time.Time // zero for a key that does not lapse
}

// parseSecrets reads space-separated secrets. As in the reference libraries, the prefix is optional.
func parseSecrets(secrets string, until time.Time) (signer, error) {
	var keys signer
	for secret := range strings.FieldsSeq(secrets) {
		key, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.TrimPrefix(secret, "whsec_"), "="))
		if err != nil || len(key) == 0 {
			return nil, errors.New("must be whsec_ followed by base64, such as the output of: echo whsec_$(openssl rand -base64 32)")
		}
		keys = append(keys, signingKey{key: key, until: until})
	}
	return keys, nil
}

// signedContent ends with the body, so that one copy serves both the signature and the request.
func signedContent(id, timestamp, body string) []byte {
	content := make([]byte, 0, len(id)+len(timestamp)+len(body)+2)
	content = append(append(content, id...), '.')
	content = append(append(content, timestamp...), '.')
	return append(content, body...)
}

func (s signer) sign(content []byte, now time.Time) string {
	signatures := make([]byte, 0, 96)
	for _, k := range s {
		if !k.until.IsZero() && !now.Before(k.until) {
			continue
		}
		if len(signatures) > 0 {
			signatures = append(signatures, ' ')
		}
		mac := hmac.New(sha256.New, k.key)
		mac.Write(content)
		signatures = base64.StdEncoding.AppendEncode(append(signatures, "v1,"...), mac.Sum(nil))
	}
	return string(signatures)
}

//go:build interop

package apns

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/conformance"
	"github.com/pgherald/pgherald/senders/internal/interop"
)

func TestJoseVerifiesTheProviderToken(t *testing.T) {
	headers := make(chan string, 1)
	s := serve(t, func(_ http.ResponseWriter, r *http.Request) { headers <- r.Header.Get("Authorization") })()
	require.Equal(t, senders.Sent, s.Send(t.Context(), conformance.Message(device)).Class)
	_, public := conformance.PEM(t, key)
	assert.Equal(t, "KEY TEAM", interop.Node(t, `
		const [token, pem] = process.argv.slice(1)
		import('jose').then(async jose => {
			const v = await jose.jwtVerify(token, await jose.importSPKI(pem, 'ES256'), {maxTokenAge: '1h'})
			console.log(v.protectedHeader.kid, v.payload.iss)
		})`, strings.TrimPrefix(<-headers, "bearer "), public))
}

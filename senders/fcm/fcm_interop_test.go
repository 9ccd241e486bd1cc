//go:build interop

package fcm

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/conformance"
	"github.com/pgherald/pgherald/senders/internal/interop"
)

func TestJoseVerifiesTheAssertion(t *testing.T) {
	requests := make(chan *http.Request, 1)
	s := start(t, func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, "urn:ietf:params:oauth:grant-type:jwt-bearer", r.PostFormValue("grant_type"))
		requests <- r
		grant(w, r)
	}, accept)
	require.Equal(t, senders.Sent, s.Send(t.Context(), conformance.Message(device)).Class)
	r := <-requests
	_, public := conformance.PEM(t, key)
	assert.Equal(t, "push@example.com https://www.googleapis.com/auth/cloud-platform 3600", interop.Node(t, `
		const [token, pem, audience] = process.argv.slice(1)
		import('jose').then(async jose => {
			const {payload: p} = await jose.jwtVerify(token, await jose.importSPKI(pem, 'RS256'), {audience})
			console.log([p.iss, p.scope, p.exp - p.iat].join(' '))
		})`, r.PostFormValue("assertion"), public, "http://"+r.Host+"/token"))
}

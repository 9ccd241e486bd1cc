//go:build interop

package awsauth

import (
	"io"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/senders/internal/interop"
)

func TestAWS4ComputesTheSameSignature(t *testing.T) {
	requests, bodies := make(chan *http.Request, 1), make(chan []byte, 1)
	c := newClient(t, func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		requests <- r
		bodies <- body
	})
	giveCredentials(t)
	_, failure := c.Post(t.Context(), []byte(`{"text": "año"}`))
	require.Nil(t, failure)
	r := <-requests
	assert.Equal(t, r.Header.Get("Authorization"), interop.Node(t, `
		const [host, path, type, date, body] = process.argv.slice(1)
		console.log(require('aws4').sign({
			method: 'POST', service: 'ses', region: 'eu-west-1', host, path, body,
			headers: {'Content-Type': type, 'X-Amz-Date': date}, extraHeadersToIgnore: {'content-length': true},
		}, {accessKeyId: 'AKID', secretAccessKey: 'hunter2hunter2', sessionToken: 'session-token'}).headers.Authorization)`,
		r.Host, r.RequestURI, r.Header.Get("Content-Type"), r.Header.Get("X-Amz-Date"), string(<-bodies)))
}

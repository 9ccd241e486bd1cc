//go:build interop

package twilio

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/conformance"
	"github.com/pgherald/pgherald/senders/internal/interop"
)

func TestCallbacksSignedByTwiliosLibraryVerify(t *testing.T) {
	for _, c := range []struct{ signed, body string }{
		{callbackURL, ours + "MessageStatus=delivered&To=%2B15555550123"},
		{"https://relay.example:443/v1/receipts/c1?id=m1", toUs + "OptOutType=STOP&Body=a%C3%B1o+%26+%F0%9F%9B%91&Empty=&lower=1&Many=b&Many=a&Many=b"},
	} {
		signed := interop.Node(t, `
			const [token, url, body] = process.argv.slice(1)
			console.log(require('twilio').getExpectedTwilioSignature(token, url, require('querystring').parse(body)))`, token, c.signed, c.body)
		in, err := call(t, channel, callbackURL, c.body, signed)
		require.NoError(t, err)
		assert.Equal(t, 1, len(in.Receipts)+len(in.Choices))
		_, err = call(t, channel, callbackURL, c.body+"x", signed)
		assert.ErrorIs(t, err, senders.ErrUnverified)
	}
}

func TestTwiliosLibrarySendsTheSameRequest(t *testing.T) {
	type request struct {
		path, authorization string
		form                url.Values
	}
	requests := make(chan request, 2)
	record := func(w http.ResponseWriter, r *http.Request) {
		assert.NoError(t, r.ParseForm())
		requests <- request{r.URL.Path, r.Header.Get("Authorization"), r.PostForm}
		answering(201, 0)(w, r)
	}
	m := conformance.Message(phone)
	m.Body, m.ExpiresAt = "Tom & O'Neil + año", time.Now().AddDate(0, 0, 1)
	require.Equal(t, senders.Sent, start(t, record).Send(t.Context(), m).Class)

	server := httptest.NewServer(http.HandlerFunc(record))
	defer server.Close()
	// The library builds the request and this client carries it, so that it can go nowhere but to the server above.
	interop.Node(t, `
		const [base, token, to, from, body, statusCallback] = process.argv.slice(1)
		const httpClient = {async request(r) {
			const answer = await fetch(base + new URL(r.uri).pathname, {method: 'POST', body: new URLSearchParams(r.data),
				headers: {Authorization: 'Basic ' + btoa(r.username + ':' + r.password)}})
			return {statusCode: answer.status, body: await answer.text()}
		}}
		require('twilio')('AC1', token, {httpClient}).messages.create({to, from, body, statusCallback, messagingServiceSid: 'MG1', validityPeriod: 36000})`,
		server.URL, token, phone, ownNumber, m.Body, strings.Replace(callbackURL, "m1", m.ID, 1)+retryFragment)
	require.Len(t, requests, 2)
	sent, theirs := <-requests, <-requests
	assert.Equal(t, theirs, sent)
}

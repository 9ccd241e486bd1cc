package fcm

import (
	"context"
	"crypto/rsa"
	"encoding/json"
	"net/http"
	"net/url"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/net/http/httpguts"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/httpsend"
	"github.com/pgherald/pgherald/senders/internal/push"
	"github.com/pgherald/pgherald/senders/internal/reply"
)

// account trades a service account's signature for access tokens.
type account struct {
	email    string
	key      *rsa.PrivateKey
	tokenURL string
	endpoint httpsend.Target
}

func (a account) fetchToken(ctx context.Context) (string, time.Duration, *senders.Result) {
	now := time.Now()
	assertion, err := jwt.NewWithClaims(jwt.SigningMethodRS256, jwt.MapClaims{
		"iss": a.email, "aud": a.tokenURL, "scope": "https://www.googleapis.com/auth/cloud-platform",
		"iat": now.Unix(), "exp": now.Add(time.Hour).Unix(),
	}).SignedString(a.key)
	if err != nil {
		return noToken(senders.Result{Class: senders.Config, Reply: "private_key cannot sign: " + err.Error()})
	}
	form := url.Values{"grant_type": {"urn:ietf:params:oauth:grant-type:jwt-bearer"}, "assertion": {assertion}}
	resp, failure := a.endpoint.Post(ctx, push.Timeout,
		http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}, []byte(form.Encode()))
	switch {
	case failure != nil:
		return noToken(*failure)
	case resp.Status == http.StatusTooManyRequests:
		return noToken(resp.Result(senders.Throttled, assertion))
	case resp.Status >= 500, resp.Status == http.StatusRequestTimeout:
		return noToken(resp.Result(senders.Retry, assertion))
	case resp.Status/100 != 2:
		return noToken(resp.Result(senders.Config, assertion))
	}

	grant := struct {
		AccessToken string `json:"access_token"`
		ExpiresIn   uint32 `json:"expires_in"`
	}{ExpiresIn: 3600}
	if json.Unmarshal(resp.Body, &grant) != nil || grant.AccessToken == "" || !httpguts.ValidHeaderFieldValue(grant.AccessToken) {
		// Not quoted, since it may hold a token all the same.
		return noToken(senders.Result{Class: senders.Retry, Reply: "the answer could not be read"})
	}
	life := time.Duration(grant.ExpiresIn) * time.Second
	return grant.AccessToken, life - min(life/2, time.Minute), nil
}

func noToken(result senders.Result) (string, time.Duration, *senders.Result) {
	if result.Class == senders.Unknown { // The message itself never left.
		result.Class = senders.Retry
	}
	result.Reply = reply.Clean("could not get an access token: " + result.Reply)
	return "", 0, &result
}

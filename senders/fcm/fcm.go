// Package fcm sends pushes through Firebase Cloud Messaging's HTTP v1 API.
package fcm

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/httpsend"
	"github.com/pgherald/pgherald/senders/internal/push"
	"github.com/pgherald/pgherald/senders/internal/reply"
)

type sender struct {
	endpoint httpsend.Target
	tokens   *push.Tokens
}

func (s *sender) Send(ctx context.Context, m *senders.Message) senders.Result {
	payload, failure := compose(m)
	if failure != nil {
		return *failure
	}
	token, failure := s.tokens.Get(ctx)
	if failure != nil {
		return *failure
	}
	header := http.Header{"Content-Type": {"application/json"}, "Authorization": {"Bearer " + token.Value}}
	resp, failure := s.endpoint.Post(ctx, push.Timeout, header, payload.JSON)
	if failure != nil {
		return payload.Annotate(*failure)
	}
	return payload.Annotate(s.outcome(resp, token, m.Recipient))
}

func (s *sender) Close() error { return nil }

func (s *sender) outcome(resp httpsend.Response, token *push.Token, device string) senders.Result {
	var answer struct {
		Name  string
		Error apiError
	}
	_ = json.Unmarshal(resp.Body, &answer) // Without a body, the status decides.
	if resp.Status/100 == 2 {
		result := resp.Result(senders.Sent, token.Value, device)
		result.ProviderID = reply.Clean(answer.Name)
		return result
	}

	result, code := resp.Result(senders.Config, token.Value, device), answer.Error.code()
	result.Code = reply.Clean(result.Code + " " + cmp.Or(code, answer.Error.Status))
	switch status := resp.Status; {
	case code == "UNREGISTERED", status == http.StatusBadRequest && answer.Error.blamesToken():
		result.Class, result.Narrow = senders.Dead, true
	case code == "SENDER_ID_MISMATCH", code == "THIRD_PARTY_AUTH_ERROR": // Other projects' or platforms' devices.
		result.Narrow = true
	case status == http.StatusUnauthorized:
		result.Class = s.tokens.Refused(token)
	case status == http.StatusBadRequest, status == http.StatusRequestEntityTooLarge:
		result.Class, result.Narrow = senders.Permanent, true
	case status == http.StatusTooManyRequests:
		result.Class, result.RetryAfter = senders.Throttled, cmp.Or(result.RetryAfter, time.Minute)
		// One code covers the project's quota and a device's; only the words differ.
		result.Narrow = strings.Contains(strings.ToLower(answer.Error.Message), "device")
	case status >= 500, status == http.StatusRequestTimeout:
		result.Class, result.RetryAfter = senders.Retry, max(result.RetryAfter, 10*time.Second)
	}
	return result
}

type apiError struct {
	Message string
	Status  string
	Details []struct {
		Type            string `json:"@type"`
		ErrorCode       string
		FieldViolations []struct{ Field string }
	}
}

func (e apiError) code() string {
	for _, detail := range e.Details {
		if strings.HasSuffix(detail.Type, "FcmError") {
			return detail.ErrorCode
		}
	}
	return ""
}

// blamesToken tells a malformed token from a bad payload, which has the same code.
func (e apiError) blamesToken() bool {
	for _, detail := range e.Details {
		for _, violation := range detail.FieldViolations {
			if violation.Field == "message.token" {
				return true
			}
		}
	}
	return strings.HasPrefix(e.Message, "The registration token is not a valid")
}

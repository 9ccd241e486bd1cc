// Package ses sends email through Amazon SES, and reads the events that SES publishes to SNS.
package ses

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/awsauth"
	"github.com/pgherald/pgherald/senders/internal/mimemail"
	"github.com/pgherald/pgherald/senders/internal/reply"
)

type sender struct {
	client           *awsauth.Client
	from             mimemail.Address
	configurationSet string
	topic            *topic // nil without topic_arn
}

type answer struct {
	MessageID string `json:"MessageId"`
	Type      string `json:"__type"`
	Code      string `json:"code"`
	Message   string `json:"message"`
}

func (s *sender) Send(ctx context.Context, m *senders.Message) senders.Result {
	body, notes, err := s.request(m)
	if err != nil {
		return senders.Result{Class: senders.Permanent, Reply: err.Error(), Narrow: true}
	}
	resp, failure := s.client.Post(ctx, body)
	if failure != nil {
		return *failure
	}
	var a answer
	if json.Unmarshal(resp.Body, &a) == nil && a.Message != "" {
		resp.Body = []byte(a.Message) // unescaped, so that what must be hidden is found
	}
	// An error's name may come as "namespace#Name:URL".
	code, _, _ := strings.Cut(cmp.Or(resp.Header.Get("X-Amzn-Errortype"), a.Code, a.Type), ":")
	code = code[strings.LastIndexByte(code, '#')+1:]

	class, narrow := s.classify(resp.Status, code, a.Message)
	result := resp.Result(class, code)
	result.ProviderID, result.Narrow = reply.Clean(a.MessageID), narrow
	result.Reply = reply.Clean(strings.Join(append([]string{result.Reply}, notes...), "; "))
	return result
}

func (s *sender) Close() error { return nil }

func (s *sender) classify(status int, code, text string) (_ senders.Class, narrow bool) {
	code = strings.TrimSuffix(code, "Exception")
	switch {
	case status/100 == 2:
		return senders.Sent, false
	case status == http.StatusTooManyRequests, code == "TooManyRequests", code == "Throttling", code == "LimitExceeded":
		return senders.Throttled, false
	case status >= 500, status == http.StatusRequestTimeout:
		return senders.Retry, false
	case code == "BadRequest", code == "MessageRejected", status == http.StatusRequestEntityTooLarge:
		if text = strings.ToLower(text); strings.Contains(text, "not verified") {
			// In the sandbox, recipients must be verified too. The text lists the identities that are not.
			return senders.Config, strings.Contains(text, "@") && !s.isNamedIn(text)
		}
		return senders.Permanent, true
	}
	return senders.Config, false
}

func (s *sender) isNamedIn(text string) bool {
	for word := range strings.FieldsSeq(text) {
		if strings.EqualFold(strings.Trim(word, "<>,."), s.from.Spec) {
			return true
		}
	}
	return false
}

// Package whatsapp sends through Meta's WhatsApp Cloud API, and reads its status webhooks.
package whatsapp

import (
	"context"
	"encoding/json"
	"net/http"
	"strconv"
	"time"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/httpsend"
)

const (
	timeout = 30 * time.Second
	pairGap = 6 * time.Second // between messages to one recipient
)

type sender struct {
	config
	target    httpsend.Target
	languages []string // of the authentication template; never empty
}

func (s *sender) Send(ctx context.Context, m *senders.Message) senders.Result {
	body, err := s.encode(m)
	if err != nil {
		return senders.Result{Class: senders.Permanent, Narrow: true, Reply: err.Error()}
	}
	header := http.Header{
		"Authorization": {"Bearer " + s.AccessToken},
		"Content-Type":  {"application/json"},
		"User-Agent":    {"pgherald"},
	}
	resp, failure := s.target.Post(ctx, timeout, header, body)
	if failure != nil {
		return httpsend.Unquoted(failure)
	}
	return outcome(resp)
}

func (s *sender) Close() error { return nil }

// outcome keeps none of Meta's words, since they may repeat the number and the text.
func outcome(resp httpsend.Response) senders.Result {
	var answer struct {
		Messages []struct {
			ID string `json:"id"`
		} `json:"messages"`
		Error apiError `json:"error"`
	}
	_ = json.Unmarshal(resp.Body, &answer) // without a readable body, the status decides
	resp.Body = nil
	result := resp.Result(senders.Retry)
	result.Class = httpsend.ClassOfStatus(resp.Status)
	if code, ok := answer.Error.code(); ok {
		result.Code, result.Reply = strconv.Itoa(code), answer.Error.describe()
		if r, known := answer.Error.refusal(); known {
			result.Class, result.Narrow = r.class, r.narrow
		} else if result.Class == senders.Sent {
			result.Class = senders.Permanent
		}
		if code == pairLimit {
			result.RetryAfter = max(result.RetryAfter, pairGap)
		}
	} else if result.Class == senders.Sent {
		result.RetryAfter = 0
		if len(answer.Messages) > 0 {
			result.ProviderID = storableID(answer.Messages[0].ID)
		}
	}
	if result.Reply == "" {
		result.Reply = "HTTP " + result.Code
	}
	result.Narrow = result.Narrow || result.Class == senders.Permanent
	return result
}

// Package sns sends SMS through Amazon SNS.
package sns

import (
	"context"
	"encoding/xml"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/awsauth"
	"github.com/pgherald/pgherald/senders/internal/httpsend"
	"github.com/pgherald/pgherald/senders/internal/keys"
	"github.com/pgherald/pgherald/senders/internal/reply"
)

var publish = awsauth.API{Service: "sns", HostPrefix: "sns", Path: "/", ContentType: "application/x-www-form-urlencoded; charset=utf-8"}

type config struct {
	awsauth.Keys
	SenderID          string `json:"sender_id"`
	OriginationNumber string `json:"origination_number"`
}

type sender struct {
	client *awsauth.Client
	fixed  string // the encoded fields that every message has
}

// New is the [senders.Factory] for SMS through Amazon SNS. Its keys:
//
//	region                            required
//	access_key_id, secret_access_key  without them, the relay's own AWS credentials
//	sender_id, origination_number     optional
//	base_url                          replaces the scheme and host
func New(channelKeys []byte, env senders.Env) (senders.Sender, error) {
	c, err := keys.Decode[config](channelKeys)
	if err != nil {
		return nil, fmt.Errorf("sns: %w", err)
	}
	client, err := awsauth.New(publish, c.Keys, env)
	if err != nil {
		return nil, fmt.Errorf("sns: %w", err)
	}
	form := url.Values{"Action": {"Publish"}, "Version": {"2010-03-31"}}
	count := 0
	for _, a := range []struct{ name, value string }{
		{"AWS.SNS.SMS.SMSType", "Transactional"},
		{"AWS.SNS.SMS.SenderID", c.SenderID},
		{"AWS.MM.SMS.OriginationNumber", c.OriginationNumber},
	} {
		if a.value != "" {
			count++
			entry := fmt.Sprintf("MessageAttributes.entry.%d.", count)
			form.Set(entry+"Name", a.name)
			form.Set(entry+"Value.DataType", "String")
			form.Set(entry+"Value.StringValue", a.value)
		}
	}
	return &sender{client: client, fixed: form.Encode()}, nil
}

type answer struct {
	MessageID string `xml:"PublishResult>MessageId"`
	Code      string `xml:"Error>Code"`
	Message   string `xml:"Error>Message"`
}

func (s *sender) Send(ctx context.Context, m *senders.Message) senders.Result {
	form := url.Values{"PhoneNumber": {m.Recipient}, "Message": {m.Body}}
	resp, failure := s.client.Post(ctx, []byte(s.fixed+"&"+form.Encode()))
	if failure != nil {
		return httpsend.Unquoted(failure)
	}
	var a answer
	if xml.Unmarshal(resp.Body, &a) == nil && a.Message != "" {
		resp.Body = []byte(a.Message) // unescaped, so that what must be hidden is found
	}
	class := classify(resp.Status, a)
	result := resp.Result(class, a.Code, m.Body, url.QueryEscape(m.Body), strings.TrimPrefix(m.Recipient, "+"))
	result.ProviderID = reply.Clean(a.MessageID)
	result.Narrow = class == senders.Permanent
	return result
}

func (s *sender) Close() error { return nil }

func classify(status int, a answer) senders.Class {
	switch {
	case status/100 == 2:
		return senders.Sent
	case status == http.StatusTooManyRequests, strings.HasPrefix(a.Code, "Throttl"):
		return senders.Throttled
	case status >= 500, status == http.StatusRequestTimeout, a.Code == "InternalError":
		return senders.Retry
	case a.Code == "InvalidParameter", a.Code == "ParameterValueInvalid", a.Code == "InvalidParameterValue":
		// The attributes come from the channel, so every message would fail alike.
		if text := strings.ToLower(a.Message); strings.Contains(text, "senderid") || strings.Contains(text, "originationnumber") {
			return senders.Config
		}
		return senders.Permanent
	case status == http.StatusRequestEntityTooLarge:
		return senders.Permanent
	}
	return senders.Config
}

package ses

import (
	"context"
	"crypto"
	"crypto/rsa"
	_ "crypto/sha1" // signature version 1, which is still the default of SNS
	_ "crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"

	"github.com/pgherald/pgherald/senders"
)

var signatureHashes = map[string]crypto.Hash{"1": crypto.SHA1, "2": crypto.SHA256}

// envelope is what SNS posts.
type envelope struct {
	Type, Message, Timestamp, TopicArn          string
	MessageID                                   string  `json:"MessageId"`
	Subject, SubscribeURL, Token                *string `json:",omitempty"`
	Signature, SignatureVersion, SigningCertURL string
}

// Receive accepts only the channel's own topic, since SNS signs for every AWS customer alike.
func (s *sender) Receive(ctx context.Context, c *senders.Callback) (senders.Inbound, error) {
	var e envelope
	if s.topic == nil || c.Method != http.MethodPost || json.Unmarshal(c.Body, &e) != nil || e.TopicArn != s.topic.arn {
		return senders.Inbound{}, senders.ErrUnverified
	}
	if err := s.topic.verify(ctx, &e); err != nil {
		return senders.Inbound{}, err
	}
	switch {
	case e.Type == "Notification":
		receipts, err := readEvent(e.Message)
		return senders.Inbound{Receipts: receipts}, err
	case e.Type == "SubscriptionConfirmation" && e.SubscribeURL != nil:
		return senders.Inbound{}, s.topic.confirm(ctx, *e.SubscribeURL)
	case e.Type == "UnsubscribeConfirmation": // its SubscribeURL would undo what the owner asked for
		return senders.Inbound{}, nil
	}
	return senders.Inbound{}, senders.ErrMalformed
}

func (t *topic) verify(ctx context.Context, e *envelope) error {
	hash, known := signatureHashes[e.SignatureVersion]
	signature, err := base64.StdEncoding.DecodeString(e.Signature)
	if !known || err != nil || len(signature) == 0 {
		return senders.ErrUnverified
	}
	key, err := t.key(ctx, e.SigningCertURL)
	if err != nil {
		return err
	}
	if rsa.VerifyPKCS1v15(key, hash, e.digest(hash), signature) != nil {
		return senders.ErrUnverified
	}
	return nil
}

func (e *envelope) digest(hash crypto.Hash) []byte {
	h := hash.New()
	for _, field := range []struct {
		name  string
		value *string
	}{
		{"Message", &e.Message}, {"MessageId", &e.MessageID}, {"Subject", e.Subject}, {"SubscribeURL", e.SubscribeURL},
		{"Timestamp", &e.Timestamp}, {"Token", e.Token}, {"TopicArn", &e.TopicArn}, {"Type", &e.Type},
	} {
		if field.value != nil {
			h.Write([]byte(field.name + "\n" + *field.value + "\n"))
		}
	}
	return h.Sum(nil)
}

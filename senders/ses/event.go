package ses

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/mimemail"
	"github.com/pgherald/pgherald/senders/internal/reply"
)

// event comes from a configuration set (EventType) or from an identity (NotificationType).
type event struct {
	EventType, NotificationType string
	Mail                        struct {
		MessageID, Timestamp string
		Destination          []string
		Tags                 map[string][]string
	}
	Delivery struct {
		Timestamp  string
		Recipients []string
	}
	Bounce struct {
		Timestamp, BounceType, BounceSubType string
		BouncedRecipients                    []recipient
	}
	Complaint struct {
		Timestamp, ComplaintFeedbackType string
		ComplainedRecipients             []recipient
	}
	DeliveryDelay struct {
		Timestamp, DelayType string
		DelayedRecipients    []recipient
	}
	Reject      struct{ Reason string }
	Open, Click struct{ Timestamp string }
}

// recipient leaves out the diagnostic text, in which a server may quote the mail.
type recipient struct{ EmailAddress, Status string }

// outcome is what an event says, and of whom.
type outcome struct {
	status     senders.Status
	at, detail string
	recipients []recipient
}

func readEvent(message string) ([]senders.Receipt, error) {
	if !strings.HasPrefix(strings.TrimSpace(message), "{") {
		return nil, nil // SES tries a new topic with a sentence
	}
	var e event
	if json.Unmarshal([]byte(message), &e) != nil {
		return nil, senders.ErrMalformed
	}
	o := e.outcome()
	if o.status == "" {
		return nil, nil
	}
	base := senders.Receipt{ProviderID: reply.Clean(e.Mail.MessageID), Status: o.status}
	if ids := e.Mail.Tags[idTag]; len(ids) > 0 {
		base.MessageID = reply.Clean(ids[0])
	}
	if base.MessageID == "" && base.ProviderID == "" {
		return nil, senders.ErrMalformed
	}
	base.At, _ = time.Parse(time.RFC3339, cmp.Or(o.at, e.Mail.Timestamp)) // a bounce counts even without its time
	if (o.status == senders.Opened || o.status == senders.Clicked) && len(o.recipients) > 1 {
		return []senders.Receipt{base}, nil // SES cannot tell which of them it was
	}
	var receipts []senders.Receipt
	for _, r := range o.recipients {
		receipt := base
		receipt.Email = reply.Clean(r.EmailAddress)
		if a, err := mimemail.ParseAddress(receipt.Email); err == nil {
			receipt.Email = a.Spec
		}
		receipt.Detail = reply.Clean(fmt.Sprintf("%.20s %.100s", r.Status, o.detail))
		if receipt.Email != "" {
			receipts = append(receipts, receipt)
		}
	}
	return receipts, nil
}

func (e *event) outcome() outcome {
	everyone := recipients(e.Mail.Destination)
	switch cmp.Or(e.EventType, e.NotificationType) {
	case "Send":
		return outcome{senders.Accepted, "", "", everyone}
	case "Delivery":
		return outcome{senders.Delivered, e.Delivery.Timestamp, "", recipients(e.Delivery.Recipients)}
	case "DeliveryDelay":
		return outcome{senders.Deferred, e.DeliveryDelay.Timestamp, e.DeliveryDelay.DelayType, e.DeliveryDelay.DelayedRecipients}
	case "Bounce":
		b, status := e.Bounce, senders.Failed
		if b.BounceType == "Permanent" {
			status = senders.Bounced
		}
		return outcome{status, b.Timestamp, b.BounceType + " " + b.BounceSubType, b.BouncedRecipients}
	case "Complaint":
		if c := e.Complaint; c.ComplaintFeedbackType != "not-spam" {
			return outcome{senders.Complained, c.Timestamp, c.ComplaintFeedbackType, c.ComplainedRecipients}
		}
	case "Reject":
		return outcome{senders.Failed, "", "Reject " + e.Reject.Reason, everyone}
	case "Rendering Failure":
		return outcome{senders.Failed, "", "Rendering Failure", everyone}
	case "Open":
		return outcome{senders.Opened, e.Open.Timestamp, "", everyone}
	case "Click":
		return outcome{senders.Clicked, e.Click.Timestamp, "", everyone}
	}
	return outcome{}
}

func recipients(addresses []string) []recipient {
	list := make([]recipient, len(addresses))
	for i, address := range addresses {
		list[i].EmailAddress = address
	}
	return list
}

package fcm

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/push"
)

// maxPayload is held against the whole request but its token. FCM counts less, so this errs on the safe side.
const maxPayload = 4096

type request struct {
	Message message `json:"message"`
}

type message struct {
	Token        string `json:"token"`
	Notification struct {
		Title string `json:"title,omitempty"`
		Body  string `json:"body,omitempty"`
		Image string `json:"image,omitempty"`
	} `json:"notification"`
	Data    map[string]string `json:"data"`
	Android struct {
		TTL          string `json:"ttl"`
		Priority     string `json:"priority,omitempty"`
		CollapseKey  string `json:"collapse_key,omitempty"`
		Notification struct {
			Tag   string `json:"tag,omitempty"`
			Sound string `json:"sound,omitempty"`
			Count *int   `json:"notification_count,omitempty"`
		} `json:"notification,omitzero"`
	} `json:"android"`
	APNs struct {
		Headers map[string]string `json:"headers"`
		Payload struct {
			APS struct {
				Sound          string `json:"sound,omitempty"`
				Badge          *int   `json:"badge,omitempty"`
				MutableContent int    `json:"mutable-content,omitempty"`
			} `json:"aps"`
		} `json:"payload,omitzero"`
	} `json:"apns"`
	WebPush struct {
		Headers      map[string]string `json:"headers"`
		Notification struct {
			Icon  string `json:"icon,omitempty"`
			Badge string `json:"badge,omitempty"`
			Tag   string `json:"tag,omitempty"`
		} `json:"notification,omitzero"`
	} `json:"webpush"`
}

func compose(m *senders.Message) (push.Payload, *senders.Result) {
	own := map[string]string{"herald_id": m.ID}
	if id := m.Options.NotificationID; id != "" {
		own["notification_id"] = id
	}
	if link := m.Options.ActionURL; link != "" {
		own["url"] = link
	}
	msg, clashes := frame(m), 0
	payload, failure := push.Fit(m, maxPayload+len(m.Recipient), func(c push.Content) request {
		msg.Notification.Title, msg.Notification.Body = c.Title, c.Body
		msg.Data, clashes = flatten(c.Data, own)
		return request{Message: msg}
	})
	if clashes > 0 {
		payload.Notes = append(payload.Notes, fmt.Sprintf("left out %d of the data's keys, as their names are reserved", clashes))
	}
	return payload, failure
}

// frame sets the options of every platform, since a token does not say which one it is for.
func frame(m *senders.Message) message {
	o, key := m.Options, push.ShortKey(m.Options.CollapseKey)
	msg := message{Token: m.Recipient}
	msg.Notification.Image = o.Image

	android := &msg.Android
	android.TTL, android.CollapseKey = push.TTL(m)+"s", key
	// The collapse key acts only on what is still queued; the tag replaces what is on show.
	android.Notification.Tag, android.Notification.Sound, android.Notification.Count = key, o.Sound, o.BadgeCount
	switch push.Urgency(m) {
	case push.High:
		android.Priority = "HIGH"
	case push.Low:
		android.Priority = "NORMAL" // the lower of Android's two, which waits while the device dozes
	}

	msg.APNs.Headers = push.AppleHeaders(m)
	aps := &msg.APNs.Payload.APS
	aps.Sound, aps.Badge = o.Sound, o.BadgeCount
	if o.Image != "" {
		aps.MutableContent = 1
	}

	web := &msg.WebPush
	web.Headers = push.WebHeaders(m)
	web.Notification.Icon, web.Notification.Badge, web.Notification.Tag = o.Icon, o.Badge, key
	return msg
}

// flatten adds data to own as the strings that FCM demands, and counts the keys that it could not take.
func flatten(data map[string]json.RawMessage, own map[string]string) (flat map[string]string, clashes int) {
	flat = make(map[string]string, len(data)+len(own))
	for name, raw := range data {
		text := string(raw)
		if strings.HasPrefix(text, `"`) {
			_ = json.Unmarshal(raw, &text) // On failure the JSON text stands.
		}
		if ours, taken := own[name]; taken && ours != text || isReserved(name) {
			clashes++
			continue
		}
		flat[name] = text
	}
	for name, text := range own {
		flat[name] = text
	}
	return flat, clashes
}

func isReserved(name string) bool {
	return strings.HasPrefix(name, "google") || strings.HasPrefix(name, "gcm") ||
		slices.Contains([]string{"from", "message_type", "collapse_key", "aps"}, name)
}

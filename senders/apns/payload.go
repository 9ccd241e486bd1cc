package apns

import (
	"encoding/json"

	"github.com/pgherald/pgherald/senders"
	"github.com/pgherald/pgherald/senders/internal/push"
)

const maxPayload = 4096

type payload struct {
	APS struct {
		Alert struct {
			Title string `json:"title,omitempty"`
			Body  string `json:"body,omitempty"`
		} `json:"alert"`
		Badge          *int   `json:"badge,omitempty"`
		Sound          string `json:"sound,omitempty"`
		MutableContent int    `json:"mutable-content,omitempty"`
	} `json:"aps"`
	ID             string                     `json:"id"`
	NotificationID string                     `json:"notification_id,omitempty"`
	URL            string                     `json:"url,omitempty"`
	Image          string                     `json:"image,omitempty"`
	Data           map[string]json.RawMessage `json:"data,omitempty"`
}

func compose(m *senders.Message) (push.Payload, *senders.Result) {
	o := m.Options
	p := payload{ID: m.ID, NotificationID: o.NotificationID, URL: o.ActionURL, Image: o.Image}
	p.APS.Badge, p.APS.Sound = o.BadgeCount, o.Sound
	if o.Image != "" {
		p.APS.MutableContent = 1 // Only the app's service extension can fetch an image.
	}
	return push.Fit(m, maxPayload, func(c push.Content) payload {
		p.APS.Alert.Title, p.APS.Alert.Body, p.Data = c.Title, c.Body, c.Data
		return p
	})
}

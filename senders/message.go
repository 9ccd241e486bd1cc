package senders

import (
	"encoding/json"
	"time"
)

// Message is one delivery on one channel, fully rendered.
type Message struct {
	ID        string // a UUID, the same on every attempt
	Attempt   int
	Priority  int    // 1 to 10, 10 first
	Recipient string // an address, number, token or URL; empty for a webhook's own endpoint
	Device    Device
	Subject   string
	Body      string // plain text; for a webhook, the exact payload
	HTML      string
	Options   Options
	// UnsubscribeURL takes a one-click POST. It is set on mail that its user may opt out of.
	UnsubscribeURL string
	CreatedAt      time.Time
	ExpiresAt      time.Time
}

// Options holds what only some channels use.
type Options struct {
	ToName      string       `json:"to_name"`
	CC          []string     `json:"cc"`
	BCC         []string     `json:"bcc"`
	ReplyTo     string       `json:"reply_to"`
	Attachments []Attachment `json:"attachments"`

	// For push.
	NotificationID string                     `json:"notification_id"`
	Data           map[string]json.RawMessage `json:"data"` // the application's own
	ActionURL      string                     `json:"action_url"`
	Icon           string                     `json:"icon"`
	Badge          string                     `json:"badge"` // an image's URL, for browsers
	BadgeCount     *int                       `json:"badge_count"`
	Image          string                     `json:"image"`
	Sound          string                     `json:"sound"`
	CollapseKey    string                     `json:"collapse_key"` // any text; a newer push with the same replaces an older

	// For WhatsApp.
	Template *WhatsAppTemplate `json:"whatsapp_template"`
	Code     string            `json:"code"`   // a one-time code, which Body also holds
	Locale   string            `json:"locale"` // of the code's recipient, such as "es-mx"
}

// WhatsAppTemplate names a template that Meta has approved.
type WhatsAppTemplate struct {
	Name       string          `json:"name"`
	Language   string          `json:"language"`
	Parameters []string        `json:"parameters"` // of its body
	Components json.RawMessage `json:"components"` // in Meta's own form; used in place of Parameters
}

// Attachment is a file sent with an email.
type Attachment struct {
	Filename    string `json:"filename"`
	ContentType string `json:"content_type"`
	Content     []byte `json:"content_base64"`
}

// Device holds a Web Push subscription's keys, in unpadded base64url.
type Device struct{ Key, Auth string }

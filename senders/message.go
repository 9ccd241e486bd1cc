package senders

import "time"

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
	CreatedAt time.Time
	ExpiresAt time.Time
}

// Options holds what only some channels use.
type Options struct {
	ToName      string       `json:"to_name"`
	CC          []string     `json:"cc"`
	BCC         []string     `json:"bcc"`
	ReplyTo     string       `json:"reply_to"`
	Attachments []Attachment `json:"attachments"`
}

// Attachment is a file sent with an email.
type Attachment struct {
	Filename    string `json:"filename"`
	ContentType string `json:"content_type"`
	Content     []byte `json:"content_base64"`
}

// Device holds a Web Push subscription's keys, in unpadded base64url.
type Device struct{ Key, Auth string }

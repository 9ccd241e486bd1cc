package store

import (
	"context"
	"encoding/json"
	"time"

	"github.com/jackc/pgx/v5"
)

// This file has the browser inbox's calls. Each answers with JSON that SQL has made.

func (s *Store) json(ctx context.Context, function, placeholders string, args ...any) (json.RawMessage, error) {
	return value[[]byte](ctx, s, function, `select herald.`+function+`(`+placeholders+`)::text`, args...)
}

// Page selects part of an inbox. A nil field takes its default.
type Page struct {
	Limit                *int32
	Before               ID
	Type                 *string
	UnreadOnly, Archived bool
}

// List returns a page of the token's inbox.
func (s *Store) List(ctx context.Context, token string, p Page) (json.RawMessage, error) {
	return s.json(ctx, "api_list", `$1, $2, $3, $4, $5, $6`, token, p.Limit, p.Before, p.UnreadOnly, p.Type, p.Archived)
}

// UnreadCount returns the token's unread counts.
func (s *Store) UnreadCount(ctx context.Context, token string) (json.RawMessage, error) {
	return s.json(ctx, "api_unread_count", `$1`, token)
}

// MarkRead marks some notifications, or with nil all.
func (s *Store) MarkRead(ctx context.Context, token string, ids []ID) (json.RawMessage, error) {
	return s.json(ctx, "api_read", `$1, $2`, token, ids)
}

// Archive moves some notifications, or with nil all, to the archive or back.
func (s *Store) Archive(ctx context.Context, token string, ids []ID, archived *bool) (json.RawMessage, error) {
	return s.json(ctx, "api_archive", `$1, $2, $3`, token, ids, archived)
}

// Preference is a change to what a user wants.
type Preference struct {
	Type           string  `json:"type"`
	Channel        string  `json:"channel"`
	Enabled        *bool   `json:"enabled"`
	EmailFrequency *string `json:"email_frequency"`
}

// Preferences returns what the token's user wants.
func (s *Store) Preferences(ctx context.Context, token string) (json.RawMessage, error) {
	return s.json(ctx, "api_preferences", `$1`, token)
}

// SetPreference changes one, and returns them all.
func (s *Store) SetPreference(ctx context.Context, token string, p Preference) (json.RawMessage, error) {
	return s.json(ctx, "api_set_preference", `$1, $2, $3, $4, $5`, token, p.Type, p.Channel, p.Enabled, p.EmailFrequency)
}

// Device has the fields of a browser's PushSubscription.toJSON(), and two more.
type Device struct {
	Type           string                        `json:"device_type"`
	Name           string                        `json:"device_name"`
	Endpoint       string                        `json:"endpoint"`
	ExpirationTime *float64                      `json:"expirationTime"`
	Keys           struct{ P256dh, Auth string } `json:"keys"`
}

// RegisterPush adds a device.
func (s *Store) RegisterPush(ctx context.Context, token string, d Device) (json.RawMessage, error) {
	return s.json(ctx, "api_register_push", `$1, $2, $3, $4, $5, $6`, token, d.Type, d.Endpoint, d.Keys.P256dh, d.Keys.Auth, d.Name)
}

// RemovePush removes a device.
func (s *Store) RemovePush(ctx context.Context, token string, id ID) (json.RawMessage, error) {
	return s.json(ctx, "api_remove_push", `$1, $2`, token, id)
}

// Refresh returns new tokens, or nil if the session has ended.
func (s *Store) Refresh(ctx context.Context, refreshToken string) (json.RawMessage, error) {
	return s.json(ctx, "refresh_session", `$1`, refreshToken)
}

// Reader is a user in a tenant.
type Reader struct{ Tenant, User ID }

// Session is a token's session.
type Session struct {
	ID     ID
	Reader Reader
	Left   time.Duration
}

// OpenSocket returns a token's session.
func (s *Store) OpenSocket(ctx context.Context, token string) (session Session, err error) {
	err = s.query(ctx, "open a socket", `select * from herald.open_socket($1)`, []any{token}, func(r pgx.Rows) error {
		var seconds float64
		err := r.Scan(&session.ID, &session.Reader.Tenant, &session.Reader.User, &seconds)
		session.Left = time.Duration(seconds * float64(time.Second))
		return err
	})
	return session, err
}

// InboxChanges calls changed for each notification that changed since a snapshot, and with a NULL id for each session that ended.
func (s *Store) InboxChanges(ctx context.Context, since string, changed func(Reader, ID)) (snapshot string, err error) {
	err = s.query(ctx, "look for changes to inboxes", `select * from herald.inbox_changes(nullif($1, ''))`, []any{since}, func(r pgx.Rows) error {
		if snapshot == "" {
			return r.Scan(&snapshot, nil, nil, nil)
		}
		var (
			reader Reader
			id     ID
		)
		err := r.Scan(nil, &reader.Tenant, &reader.User, &id)
		changed(reader, id)
		return err
	})
	return snapshot, err
}

// SocketMessage describes some of a session's notifications, or with nil its inbox's first page.
func (s *Store) SocketMessage(ctx context.Context, session ID, ids []ID) (json.RawMessage, error) {
	return s.json(ctx, "socket_message", `$1, $2`, session, ids)
}

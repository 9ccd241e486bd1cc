package store

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

// ID is a UUID, or NULL.
type ID = pgtype.UUID

// FirstID sorts before every other.
var FirstID = ID{Valid: true}

// Sealed is a value that the keyring opens.
type Sealed struct {
	Binding string
	Bytes   []byte
}

// ChannelVersion names a configured provider as it was at one time. The zero value is none.
type ChannelVersion struct {
	ID      ID
	Version int32
}

// Channel is a configured provider.
type Channel struct {
	ID           ID
	Version      int32
	Provider     string
	Config       []byte // a JSON object
	AdminAddress bool
	Secrets      map[string]Sealed // each opens to JSON
}

// Channels returns those of the channels that still exist.
func (s *Store) Channels(ctx context.Context, ids []ID) ([]Channel, error) {
	var channels []Channel
	err := s.query(ctx, "load channels", `select id, version, provider, config, admin_address, secret_keys, secret_bindings, secrets
		from herald.load_channels($1)`, []any{ids}, func(r pgx.Rows) error {
		var (
			c              Channel
			keys, bindings []string
			sealed         [][]byte
		)
		if err := r.Scan(&c.ID, &c.Version, &c.Provider, &c.Config, &c.AdminAddress, &keys, &bindings, &sealed); err != nil {
			return err
		}
		c.Secrets = make(map[string]Sealed, len(keys))
		for i, key := range keys {
			c.Secrets[key] = Sealed{Binding: bindings[i], Bytes: sealed[i]}
		}
		channels = append(channels, c)
		return nil
	})
	return channels, err
}

// ChannelSecret is one sealed key of a channel.
type ChannelSecret struct {
	ChannelID ID
	Sealed
}

// SecretsToReseal returns secrets that are still as SQL sealed them, in order of channel.
func (s *Store) SecretsToReseal(ctx context.Context, after ID, limit int) ([]ChannelSecret, error) {
	var secrets []ChannelSecret
	err := s.query(ctx, "list secrets to reseal", `select channel_id, binding, sealed from herald.secrets_to_reseal($1, $2)`,
		[]any{after, limit}, func(r pgx.Rows) error {
			var c ChannelSecret
			err := r.Scan(&c.ChannelID, &c.Binding, &c.Bytes)
			secrets = append(secrets, c)
			return err
		})
	return secrets, err
}

// Reseal replaces each of the channels' secrets that is still before[i] with after[i].
func (s *Store) Reseal(ctx context.Context, channels []ID, before, after [][]byte) error {
	return s.query(ctx, "reseal secrets", `select herald.reseal_secrets($1, $2, $3)`, []any{channels, before, after}, nil)
}

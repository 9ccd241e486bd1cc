package store

import (
	"context"
	"time"
)

// Identity is how a relay appears in relay_status.
type Identity struct {
	Host, Version, Region, WakeMode string
	Lease                           time.Duration
	MasterKeyIDs                    []string
}

// Register adds a relay and returns its id.
func (s *Store) Register(ctx context.Context, who Identity) (int32, error) {
	return value[int32](ctx, s, "register the relay", `select herald.register_relay($1, $2, nullif($3, ''), $4, $5, $6)`,
		who.Host, who.Version, who.Region, who.WakeMode, who.Lease, who.MasterKeyIDs)
}

// Renew extends a relay's lease, and reports whether it was still held.
func (s *Store) Renew(ctx context.Context, relay int32, who Identity) (bool, error) {
	return value[bool](ctx, s, "renew the lease", `select herald.renew_lease($1, $2, $3, nullif($4, ''), $5, $6, $7)`,
		relay, who.Host, who.Version, who.Region, who.WakeMode, who.Lease, who.MasterKeyIDs)
}

// Disown hands back every job of the relay but the given attempts, and returns its new epoch.
func (s *Store) Disown(ctx context.Context, relay int32, ids []ID, attempts []int32) (int32, error) {
	return value[int32](ctx, s, "hand back lost claims", `select herald.disown_lost_claims($1, $2, $3)`, relay, ids, attempts)
}

// Rescue requeues the jobs of relays whose lease has lapsed, and returns how many.
func (s *Store) Rescue(ctx context.Context) (int, error) {
	return value[int](ctx, s, "rescue jobs", `select herald.rescue_jobs()`)
}

// Retire removes a relay.
func (s *Store) Retire(ctx context.Context, relay int32) error {
	return s.query(ctx, "retire the relay", `select herald.retire_relay($1)`, []any{relay}, nil)
}

package store

import "context"

// Maintain runs one step of upkeep, and reports whether more is left.
func (s *Store) Maintain(ctx context.Context) (bool, error) {
	return value[bool](ctx, s, "run upkeep", `select (core_notifications.run_maintenance() -> 'more')::boolean`)
}

// FanOut runs one batch of a broadcast, and reports whether there was one.
func (s *Store) FanOut(ctx context.Context, region string) (bool, error) {
	return value[bool](ctx, s, "fan out a broadcast", `select herald.fan_out(nullif($1, ''))`, region)
}

package upkeep

import (
	"context"

	"go.uber.org/zap"

	"github.com/pgherald/pgherald/internal/store"
)

// FanOut runs broadcasts' batches each time that due is signalled, until none is left or ctx ends.
func FanOut(ctx context.Context, db *store.Store, region string, due <-chan struct{}, log *zap.Logger) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-due:
		}
		for more := true; more; {
			var err error
			if more, err = db.FanOut(ctx, region); err != nil && ctx.Err() == nil {
				log.Warn("a broadcast's batch failed; it is tried again", zap.Error(err))
			}
		}
	}
}

package relay

import (
	"context"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/pgherald/pgherald/internal/store"
)

const (
	// A result waits this long for others to share its transaction, unless fullBatch gather first.
	linger    = 25 * time.Millisecond
	fullBatch = 384
	maxBatch  = 1024
)

// A tray passes jobs between goroutines without ever blocking the one that adds them.
type tray struct {
	mu     sync.Mutex
	jobs   []*job
	signal chan struct{}
}

func newTray() *tray { return &tray{signal: make(chan struct{}, 1)} }

// add returns how many jobs the tray now holds.
func (t *tray) add(jobs ...*job) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.jobs) == 0 {
		notify(t.signal)
	}
	t.jobs = append(t.jobs, jobs...)
	return len(t.jobs)
}

func (t *tray) take() []*job {
	t.mu.Lock()
	defer t.mu.Unlock()
	jobs := t.jobs
	t.jobs = nil
	return jobs
}

func notify(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// recorder writes results in batches, and keeps each until the database has it.
type recorder struct {
	db    *store.Store
	relay int32
	log   *zap.Logger

	pending, recorded *tray
	hurry             chan struct{}
}

func newRecorder(db *store.Store, relay int32, log *zap.Logger) *recorder {
	return &recorder{db: db, relay: relay, log: log, pending: newTray(), recorded: newTray(), hurry: make(chan struct{}, 1)}
}

func (r *recorder) add(j *job) {
	// Until its result is recorded, a job takes up one of a limited provider's places.
	if r.pending.add(j) == fullBatch || j.provider.keys.limited() {
		notify(r.hurry)
	}
}

func (r *recorder) run(ctx context.Context) {
	var backoff time.Duration
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.pending.signal:
		}
		select {
		case <-r.hurry:
		case <-time.After(linger):
		}
		var failure error
		for batch := range slices.Chunk(r.pending.take(), maxBatch) {
			if err := r.record(ctx, batch); err != nil {
				failure = err
			}
		}
		if failure == nil {
			backoff = 0
		} else if ctx.Err() == nil {
			r.log.Warn("results are not recorded yet; retrying", zap.Error(failure))
			backoff = doubled(backoff, 20*time.Millisecond, time.Second)
			pause(ctx, backoff)
		}
	}
}

// record passes each job on to the recorded tray, or back to the pending one.
// A batch that Postgres refuses is halved, so that one bad result holds up no other.
func (r *recorder) record(ctx context.Context, jobs []*job) error {
	reports := make([]*store.Report, len(jobs))
	for i, j := range jobs {
		reports[i] = &j.report
	}
	err := r.db.Record(ctx, r.relay, reports)
	switch {
	case err == nil:
		r.recorded.add(jobs...)
		return nil
	case store.Refused(err) && len(jobs) > 1:
		first, second := r.record(ctx, jobs[:len(jobs)/2]), r.record(ctx, jobs[len(jobs)/2:])
		if first != nil {
			return first
		}
		return second
	}
	r.pending.add(jobs...)
	return err
}

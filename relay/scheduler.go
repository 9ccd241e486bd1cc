package relay

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/pgherald/pgherald/internal/store"
	"github.com/pgherald/pgherald/relay/internal/wake"
	"github.com/pgherald/pgherald/senders"
)

// A job is a claimed message, from its claim until its result is recorded.
type job struct {
	store.Job
	provider  *provider
	term      int64
	claimedAt time.Time
	report    store.Report
}

// scheduler finds and claims jobs. Its fields belong to its one goroutine.
type scheduler struct {
	cfg          Config
	db           *store.Store
	waker        *wake.Waker
	lease        *lease
	courier      *courier
	recorder     *recorder
	broadcastDue chan struct{}

	flows     flows
	providers providers
	lookout   lookout
	held      map[*job]struct{}

	epoch int32
	// inDoubt is set when a claim may have committed without its reply arriving.
	inDoubt       bool
	round, claims int
	claimedAt     time.Time // of the last claim by lane
	readyScratch  []*flow

	trouble atomic.Pointer[error]
}

var errStopping = errors.New("the relay is stopping")

func newScheduler(cfg Config, db *store.Store, waker *wake.Waker, lease *lease, courier *courier) *scheduler {
	s := &scheduler{
		cfg: cfg, db: db, waker: waker, lease: lease, courier: courier,
		recorder:  newRecorder(db, lease.relay, cfg.Log),
		flows:     flows{byKey: map[store.Flow]*flow{}},
		providers: providers{byVersion: map[store.ChannelVersion]*provider{}, courier: courier},
		held:      map[*job]struct{}{}, broadcastDue: make(chan struct{}, 1),
	}
	courier.recorder = s.recorder
	return s
}

// ready returns why the relay cannot deliver now, if it cannot.
func (s *scheduler) ready() error {
	if err := s.trouble.Load(); err != nil {
		return *err
	}
	if !s.lease.held(s.lease.term.Load(), time.Now()) {
		return errors.New("the relay's lease has lapsed")
	}
	return nil
}

func (s *scheduler) run(stop context.Context) {
	// A claim that is under way when the relay stops must finish, so that its jobs can be handed back.
	ctx := context.WithoutCancel(stop)
	sending, abortSends := context.WithCancel(ctx)
	defer abortSends()
	s.courier.ctx = sending
	stopRecorder := spawn(s.recorder.run)
	defer stopRecorder()

	timer := time.NewTimer(0)
	defer timer.Stop()
	var backoff time.Duration
	for stop.Err() == nil {
		next, err := s.step(ctx)
		if err != nil {
			s.cfg.Log.Warn("the database did not answer as it should; retrying", zap.Error(err))
			s.trouble.Store(&err)
			s.lookout = lookout{}
			backoff = doubled(backoff, 50*time.Millisecond, 2*time.Second)
			pause(stop, backoff)
			continue
		}
		if backoff > 0 {
			s.cfg.Log.Info("the database answers again")
			s.trouble.Store(nil)
			backoff = 0
		}
		s.wait(stop, timer, next)
	}
	s.trouble.Store(&errStopping)
	s.drain(ctx, abortSends)
}

// step looks and claims once, as far as either is due, and returns when the next step is.
func (s *scheduler) step(ctx context.Context) (time.Time, error) {
	s.collect()
	if s.inDoubt {
		if err := s.resolveDoubt(ctx); err != nil {
			return time.Time{}, err
		}
	}
	if now := time.Now(); s.idleAndWoken(now) {
		got, err := s.claimArrivals(ctx)
		if err != nil {
			return time.Time{}, err
		}
		if got {
			s.lookout.foundAt = now
			// The look that follows leaves the processor to these sends for a moment.
			s.waker.Found()
			s.lookout.notBefore = time.Now().Add(time.Millisecond)
		}
	}
	if now := time.Now(); !now.Before(s.lookout.nextAt()) {
		if err := s.look(ctx, now); err != nil {
			return time.Time{}, err
		}
	}
	if err := s.providers.load(ctx, s.db); err != nil {
		return time.Time{}, err
	}
	now := time.Now()
	turns, next := s.plan(now)
	if len(turns) == 0 {
		return next, nil
	}
	s.lookout.notAfter = earlier(s.lookout.notAfter, now.Add(backlogGap))
	return now, s.claim(ctx, turns)
}

func (s *scheduler) idleAndWoken(now time.Time) bool {
	l := &s.lookout
	return l.prompted && l.snapshot != "" && now.Sub(l.foundAt) > busyGap && now.Sub(s.claimedAt) > busyGap && len(s.held) < min(minTurn, s.cfg.MaxInFlight/4)
}

func (s *scheduler) wait(stop context.Context, timer *time.Timer, next time.Time) {
	select {
	case <-s.waker.C():
		s.lookout.prompted = true
	default:
	}
	gap := time.Until(earlier(next, s.lookout.nextAt()))
	if gap <= 0 {
		return
	}
	signals := s.waker.C()
	if s.lookout.prompted {
		signals = nil
	}
	timer.Reset(gap)
	select {
	case <-stop.Done():
	case <-timer.C:
	case <-s.recorder.recorded.signal:
	case <-signals:
		s.lookout.prompted = true
	}
}

func (s *scheduler) claim(ctx context.Context, turns []turn) error {
	asks := make([]store.Ask, len(turns))
	for i, t := range turns {
		asks[i] = store.Ask{Flow: t.flow.key, Priority: t.lane.priority, After: t.lane.after, Want: t.want}
	}
	s.claims++
	s.claimedAt = time.Now()
	term := s.lease.term.Load()
	claimed, answers, err := s.db.Claim(ctx, s.lease.relay, s.epoch, asks)
	if err != nil {
		s.inDoubt = true
		return err
	}

	now := time.Now()
	for i, t := range turns {
		a := answers[i]
		t.flow.provider = s.providers.get(a.Channel, now)
		t.flow.provider.backlogged.Store(!a.Empty && a.Wait == 0)
		t.flow.passedOver += t.debt * a.Taken
		if a.Blocked && !a.Empty {
			t.flow.provider.blockedUntil = now.Add(min(a.Wait, time.Second))
		}
		s.flows.update(t.flow, t.lane, a, now)
	}
	for _, t := range turns {
		s.flows.tidy(t.flow)
	}

	s.dispatch(claimed, term, now)
	return nil
}

// claimArrivals is the short cut from a wake-up to a send, for a relay so idle that nobody's turn is at stake.
func (s *scheduler) claimArrivals(ctx context.Context) (got bool, err error) {
	term := s.lease.term.Load()
	claimed, err := s.db.ClaimArrivals(ctx, s.lease.relay, s.epoch, s.lookout.snapshot)
	if err != nil {
		s.inDoubt = true
		return false, err
	}
	s.dispatch(claimed, term, time.Now())
	return len(claimed) > 0, nil
}

// dispatch gives claimed jobs to their providers.
func (s *scheduler) dispatch(claimed []store.Job, term int64, now time.Time) {
	s.waker.Claimed(len(claimed))
	jobs := make([]job, len(claimed))
	for i, c := range claimed {
		j := &jobs[i]
		*j = job{Job: c, provider: s.providers.get(c.Channel, now), term: term, claimedAt: now}
		s.held[j] = struct{}{}
		j.provider.held++
		j.provider.add(j)
	}
	s.courier.metrics.SetInFlight(len(s.held))
}

// collect frees the room of the jobs whose results are recorded.
func (s *scheduler) collect() {
	jobs := s.recorder.recorded.take()
	now := time.Now()
	for _, j := range jobs {
		delete(s.held, j)
		j.provider.finished(now)
		if j.report.Class != senders.Sent {
			// It may be back in the queue, and no insert announces that.
			s.lookout.prompted = true
		}
	}
	if len(jobs) > 0 {
		s.courier.metrics.SetInFlight(len(s.held))
	}
}

func (s *scheduler) resolveDoubt(ctx context.Context) error {
	if err := s.lease.renew(ctx); err != nil {
		return err
	}
	ids, attempts := make([]store.ID, 0, len(s.held)), make([]int32, 0, len(s.held))
	for j := range s.held {
		ids, attempts = append(ids, j.ID), append(attempts, j.Attempt)
	}
	epoch, err := s.db.Disown(ctx, s.lease.relay, ids, attempts)
	if err == nil {
		s.epoch, s.inDoubt = epoch, false
	}
	return err
}

// drain hands back the jobs that have not started, and waits until the rest are recorded.
func (s *scheduler) drain(ctx context.Context, abortSends func()) {
	const recordingGrace = 5 * time.Second
	s.providers.releaseWaiting()
	abort, giveUp := time.After(s.cfg.ShutdownTimeout), time.After(s.cfg.ShutdownTimeout+recordingGrace)
	for s.collect(); len(s.held) > 0; s.collect() {
		select {
		case <-s.recorder.recorded.signal:
		case <-abort:
			s.cfg.Log.Warn("sends outlasted the shutdown timeout and are cut off; they will be tried again", zap.Int("jobs", len(s.held)))
			abortSends()
		case <-giveUp:
			s.cfg.Log.Error("results could not be recorded; their messages will be sent again", zap.Int("jobs", len(s.held)))
			return
		}
	}
	if s.inDoubt {
		if err := s.resolveDoubt(ctx); err != nil {
			s.cfg.Log.Warn("could not hand back a lost claim", zap.Error(err))
		}
	}
	s.providers.closeAll()
}

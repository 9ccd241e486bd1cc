package main

import (
	"encoding/json"
	"fmt"
	"log"
	"log/slog"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"
)

type webhookArgs struct {
	Type string          `json:"type"`
	Data json.RawMessage `json:"data"`
}

func (webhookArgs) Kind() string { return "webhook" }

var theJob = webhookArgs{Type: eventType, Data: json.RawMessage(eventData)}

// riverSettings are what is tuned. Posts bounds the POSTs that run at once, which spares a large worker pool as many connections.
type riverSettings struct {
	Cooldown, Poll       time.Duration
	Workers, Pool, Posts int
}

func (s riverSettings) String() string {
	return fmt.Sprintf("cooldown %s, poll %s, %d workers, pool %d, %d POSTs at once", s.Cooldown, s.Poll, s.Workers, s.Pool, s.Posts)
}

// knownBest is where the search starts.
var knownBest = riverSettings{Cooldown: time.Millisecond, Poll: time.Second, Workers: 2000, Pool: 8, Posts: 64}

type riverQueue struct {
	*bench
	name     string
	settings riverSettings
	db       *pgxpool.Pool
	client   *river.Client[pgx.Tx]
}

func (b *bench) newRiver(settings riverSettings) *riverQueue {
	r := &riverQueue{bench: b, name: b.newDatabase(), settings: settings}
	r.db = b.pool(r.writerURL(), 2)
	quiet := slog.New(slog.DiscardHandler)
	must(must(rivermigrate.New(riverpgxv5.New(r.db), &rivermigrate.Config{Logger: quiet})).Migrate(b.ctx, rivermigrate.DirectionUp, nil))
	// An inserting client sends at most one NOTIFY per cooldown.
	r.client = must(river.NewClient(riverpgxv5.New(r.db), &river.Config{FetchCooldown: settings.Cooldown, FetchPollInterval: settings.Poll, Logger: quiet}))
	return r
}

func (r *riverQueue) database() string  { return r.name }
func (r *riverQueue) writerURL() string { return r.url("bench_owner", r.name) }

func (r *riverQueue) load(n int) {
	for ; n > 0; n -= 10_000 {
		batch := make([]river.InsertManyParams, min(n, 10_000))
		for i := range batch {
			batch[i].Args = theJob
		}
		must(r.client.InsertManyFast(r.ctx, batch))
	}
}

func (r *riverQueue) send(tx pgx.Tx) string {
	return strconv.FormatInt(must(r.client.InsertTx(r.ctx, tx, theJob, nil)).Job.ID, 10)
}

func (r *riverQueue) start() *process {
	return r.startPeer(peerSpec{Database: r.writerURL(), River: r.settings, Profile: r.profilePath(r, "pprof")})
}

func (r *riverQueue) busy() bool {
	return value[bool](r.bench, r.db, `select exists (select from river_job where state in ('available', 'running', 'retryable'))`)
}

func (r *riverQueue) succeeded() int {
	return value[int](r.bench, r.db, `select count(*) from river_job where state = 'completed'`)
}

// tunedRiver searches one setting at a time for River's best drain rate.
func (b *bench) tunedRiver() riverSettings {
	if b.river != nil {
		return *b.river
	}
	best := knownBest
	b.river = &best
	if b.tune {
		rate := func(s riverSettings) (rate float64) {
			b.scoped(func() { rate = b.loadAndDrain(b.newRiver(s), b.count(50_000)) })
			log.Printf("River with %s: %.0f/s", s, rate)
			return rate
		}
		bestRate := rate(best)
		for _, change := range []func(*riverSettings){
			func(s *riverSettings) { s.Workers = 500 },
			func(s *riverSettings) { s.Workers = 5000 },
			func(s *riverSettings) { s.Workers = 10_000 },
			func(s *riverSettings) { s.Cooldown = 20 * time.Millisecond },
			func(s *riverSettings) { s.Cooldown = 100 * time.Millisecond },
			func(s *riverSettings) { s.Posts = 256 },
			func(s *riverSettings) { s.Pool = 32 },
		} {
			candidate := best
			change(&candidate)
			if r := rate(candidate); r > bestRate {
				best, bestRate = candidate, r
			}
		}
	}
	b.report.note("River drains with %s.", best)
	return best
}

package wake

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

const (
	publication = "pgherald_jobs"
	firstEcho   = time.Millisecond
	lastEcho    = 1024 * time.Millisecond
)

// stream follows commits to the jobs table through a temporary slot, which ends with the
// connection: a stopped relay holds no WAL.
type stream struct {
	*conn
	w        *Waker
	position pglogrepl.LSN
	heardAt  time.Time
	commits  chan struct{}
}

// openStream calls slow, and goes on waiting, if running transactions hold up the slot.
func openStream(ctx context.Context, w *Waker, slow func()) (*stream, error) {
	cfg := ownConfig(w.cfg.Replication, "wake wal")
	cfg.RuntimeParams["replication"] = "database"
	c, err := dial(ctx, cfg, w.timing.dead)
	if err != nil {
		return nil, explain(err)
	}
	s := &stream{conn: c, w: w, commits: make(chan struct{}, 1)}
	if err := s.prepare(ctx, slow); err != nil {
		s.close()
		return nil, explain(err)
	}
	return s, nil
}

func (s *stream) prepare(ctx context.Context, slow func()) error {
	if err := s.checkServer(ctx); err != nil {
		return err
	}
	if err := s.dedicate(ctx); err != nil {
		return err
	}
	begun := make(chan error, 1)
	go func() { begun <- s.begin(ctx) }()
	select {
	case err := <-begun:
		return err
	case <-time.After(s.w.timing.slotGrace):
		slow()
		return <-begun
	}
}

// checkServer finds the refusals that would otherwise come late, or as errors in the server's log.
func (s *stream) checkServer(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	var logical, slotFree, published bool
	err := s.QueryRow(ctx, `
		select current_setting('wal_level') = 'logical',
		       (select count(*) from pg_replication_slots) < current_setting('max_replication_slots')::int,
		       exists (select from pg_publication where pubname = $1)`, publication).Scan(&logical, &slotFree, &published)
	switch {
	case err != nil:
		return err
	case !logical:
		return errWALLevel
	case !slotFree:
		return errNoSlot
	case !published:
		return errNoPublication
	}
	return nil
}

func (s *stream) begin(ctx context.Context) error {
	slot := "pgherald_" + strings.ToLower(rand.Text())
	_, err := pglogrepl.CreateReplicationSlot(ctx, s.PgConn(), slot, "pgoutput", pglogrepl.CreateReplicationSlotOptions{
		Temporary: true, Mode: pglogrepl.LogicalReplication, SnapshotAction: "NOEXPORT_SNAPSHOT",
	})
	if err != nil {
		return fmt.Errorf("create replication slot: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	err = pglogrepl.StartReplication(ctx, s.PgConn(), slot, 0, pglogrepl.StartReplicationOptions{
		Mode:       pglogrepl.LogicalReplication,
		PluginArgs: []string{"proto_version '1'", "publication_names '" + publication + "'", "binary 'true'"},
	})
	if err != nil {
		return fmt.Errorf("start replication: %w", err)
	}
	return nil
}

// run returns when the connection fails or ctx ends.
func (s *stream) run(ctx context.Context) error {
	defer spawn(ctx, s.echo)()
	s.heardAt = time.Now()
	for {
		if err := s.readFor(ctx, s.w.timing.ping); err != nil {
			return err
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if silence := time.Since(s.heardAt); silence > s.timeout {
			return fmt.Errorf("the server has not replied for %s", silence.Round(time.Second))
		}
		// An idle server says nothing unless asked, and would look like a dead one.
		if err := s.acknowledge(ctx, true); err != nil {
			return err
		}
	}
}

func (s *stream) readFor(ctx context.Context, d time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, d)
	defer cancel()
	for {
		msg, err := s.PgConn().ReceiveMessage(ctx)
		if err != nil {
			if ctx.Err() != nil && !s.IsClosed() {
				return nil
			}
			return err
		}
		s.heardAt = time.Now()
		switch msg := msg.(type) {
		case *pgproto3.CopyData:
			if err := s.handle(ctx, msg.Data); err != nil {
				return err
			}
		case *pgproto3.ErrorResponse:
			return pgconn.ErrorResponseToPgError(msg)
		case *pgproto3.NoticeResponse:
			// Where earlier versions fail over a dropped publication, Postgres 18 warns and sends no rows.
			if msg.Code == "55000" && strings.Contains(msg.Message, publication) {
				return errNoPublication
			}
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			return errors.New("the server ended replication")
		}
	}
}

func (s *stream) handle(ctx context.Context, data []byte) error {
	if len(data) == 0 {
		return nil
	}
	switch data[0] {
	case pglogrepl.PrimaryKeepaliveMessageByteID:
		keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(data[1:])
		if err != nil {
			return err
		}
		// Unless these positions are confirmed, an idle jobs table holds WAL and blocks a shutdown.
		s.position = max(s.position, keepalive.ServerWALEnd)
		if keepalive.ReplyRequested {
			return s.acknowledge(ctx, false)
		}
	case pglogrepl.XLogDataByteID:
		change, err := pglogrepl.ParseXLogData(data[1:])
		if err != nil {
			return err
		}
		if len(change.WALData) > 0 && pglogrepl.MessageType(change.WALData[0]) == pglogrepl.MessageTypeCommit {
			s.position = max(s.position, change.WALStart)
			s.w.signal()
			poke(s.commits)
		}
	}
	return nil
}

func (s *stream) acknowledge(ctx context.Context, wantReply bool) error {
	return pglogrepl.SendStandbyStatusUpdate(ctx, s.PgConn(),
		pglogrepl.StandbyStatusUpdate{WALWritePosition: s.position, ReplyRequested: wantReply})
}

// echo repeats the last commit's signal, at once and then at doubling gaps. A commit is decoded
// before other connections can see it: by microseconds, or by a synchronous standby's round trip.
func (s *stream) echo(ctx context.Context) {
	timer := time.NewTimer(lastEcho)
	timer.Stop()
	var gap time.Duration
	var atOnce chan<- struct{} // waits until the scheduler has taken the commit's own signal
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.commits:
			atOnce, gap = s.w.look, firstEcho
			timer.Reset(gap)
		case atOnce <- struct{}{}:
			atOnce = nil
		case <-timer.C:
			s.w.signal()
			if gap *= 2; gap <= lastEcho {
				timer.Reset(gap)
			}
		}
	}
}

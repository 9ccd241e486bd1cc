package relay

import (
	"container/list"
	"slices"
	"time"

	"github.com/pgherald/pgherald/internal/store"
)

// urgent is the lowest priority that jumps a relay's own short queues.
const urgent = 8

// A lane is a flow's jobs of one priority.
type lane struct {
	priority int16
	// after only moves back when a job is found behind it, so a claim never walks over finished jobs,
	// which an old snapshot elsewhere can keep in the index for hours.
	after    store.Position
	readyAt  time.Time
	servedAt time.Time
	// barren is the wait after the last claim, if that got nothing although jobs were due.
	barren time.Duration
}

// A flow is a tenant's jobs on one route. Flows take turns.
type flow struct {
	key      store.Flow
	provider *provider
	lanes    []*lane // highest priority first
	readyAt  time.Time
	// passedOver counts the jobs taken from a higher lane while a lower one waited.
	passedOver int

	queue *list.List
	place *list.Element
}

// flows is what the scheduler knows of the queue.
type flows struct {
	byKey map[store.Flow]*flow
	// fresh holds flows that have had no turn since they got work, so that they need not wait
	// a whole round behind the backlogged ones.
	fresh, backlogged list.List
}

func (fs *flows) moveTo(f *flow, queue *list.List) {
	if f.queue != nil {
		f.queue.Remove(f.place)
	}
	f.queue, f.place = queue, queue.PushBack(f)
}

// learn notes that a lane has a job due at w.DueAt.
func (fs *flows) learn(w store.Work, now time.Time) (*flow, *lane) {
	f := fs.byKey[w.Flow]
	if f == nil {
		f = &flow{key: w.Flow}
		fs.byKey[w.Flow] = f
		fs.moveTo(f, &fs.fresh)
	}
	start, readyAt := store.Position{At: w.DueAt, ID: store.FirstID}, now.Add(w.DueIn)
	i, known := slices.BinarySearchFunc(f.lanes, w.Priority, func(l *lane, p int16) int { return int(p - l.priority) })
	if !known {
		f.lanes = slices.Insert(f.lanes, i, &lane{priority: w.Priority, after: start, readyAt: readyAt})
		if (w.Priority >= urgent || f.readyAt.After(now)) && f.queue != &fs.fresh {
			fs.moveTo(f, &fs.fresh)
		}
	}
	l := f.lanes[i]
	if !w.DueAt.After(l.after.At) {
		l.after = start
	}
	if readyAt.Before(l.readyAt) {
		l.readyAt = readyAt
	}
	fs.tidy(f)
	return f, l
}

// update applies the answer to a claim.
func (fs *flows) update(f *flow, l *lane, a store.Answer, now time.Time) {
	l.after, l.readyAt = a.After, now.Add(a.Wait)
	switch {
	case a.Taken > 0:
		l.servedAt, l.barren = now, 0
		fs.moveTo(f, &fs.backlogged)
	case a.Blocked:
		// The whole provider waits, and this flow keeps its place in the line.
	case a.Wait == 0:
		// Its due jobs are locked: by another relay's claim, or by an open transaction.
		l.barren = doubled(l.barren, 2*time.Millisecond, time.Second)
		l.readyAt = now.Add(l.barren)
	}
	if a.Empty {
		f.lanes = slices.DeleteFunc(f.lanes, func(other *lane) bool { return other == l })
	}
}

// keepOnly forgets every other lane.
func (fs *flows) keepOnly(lanes map[*lane]bool) {
	for _, f := range fs.byKey {
		f.lanes = slices.DeleteFunc(f.lanes, func(l *lane) bool { return !lanes[l] })
		fs.tidy(f)
	}
}

// tidy follows any change to a flow's lanes.
func (fs *flows) tidy(f *flow) {
	if len(f.lanes) > 0 {
		f.readyAt = slices.MinFunc(f.lanes, func(a, b *lane) int { return a.readyAt.Compare(b.readyAt) }).readyAt
	} else if f.queue != nil {
		f.queue.Remove(f.place)
		f.queue = nil
		delete(fs.byKey, f.key)
	}
}

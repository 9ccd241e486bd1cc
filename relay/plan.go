package relay

import (
	"container/list"
	"time"
)

const (
	// minTurn is the fewest jobs that a flow is offered when there is room, since each lane in a claim has a cost.
	minTurn = 16
	// Lower priorities get one job for every bulkShare that a higher one takes ahead of them.
	bulkShare = 8
)

// A turn is one lane's part of a claim.
type turn struct {
	flow *flow
	lane *lane
	want int
	// debt is what each job taken adds to the flow's passedOver.
	debt int
}

// plan shares the free room between the flows that are ready. It also returns when one that is not will be.
//
// No provider may hold more jobs than are left free. So each one that hangs leaves at least half the room to the rest.
func (s *scheduler) plan(now time.Time) (turns []turn, next time.Time) {
	ready, next := s.readyFlows(now)
	free := s.cfg.MaxInFlight - len(s.held)
	fairShare := free / max(len(ready), 1)
	for _, f := range ready {
		if free <= 0 {
			break
		}
		p := f.provider
		want := min(p.room-p.planned, (free-p.held-p.planned+1)/2, max(minTurn, min(fairShare, p.room/p.readyFlows)))
		if want > 0 {
			turns = f.split(turns, want, now)
			p.planned += want
			free -= want
		}
	}
	return turns, next
}

// readyFlows lists, in the order of their turns, the flows that have due jobs and a provider with room.
func (s *scheduler) readyFlows(now time.Time) (ready []*flow, next time.Time) {
	s.round++
	queues := [2]*list.List{&s.flows.fresh, &s.flows.backlogged}
	if s.claims%4 == 3 {
		// A stream of fresh flows must not starve the backlogged ones.
		queues[0], queues[1] = queues[1], queues[0]
	}
	ready, next = s.readyScratch[:0], now.Add(time.Hour)
	for _, queue := range queues {
		for e := queue.Front(); e != nil; e = e.Next() {
			f := e.Value.(*flow)
			p := f.provider
			if p.round != s.round {
				p.round, p.room, p.planned, p.readyFlows = s.round, p.window(now)-p.held, 0, 0
			}
			at := f.readyAt
			if p.blockedUntil.After(at) {
				at = p.blockedUntil
			}
			if at.After(now) {
				next = earlier(next, at)
			} else if p.room > 0 {
				p.readyFlows++
				ready = append(ready, f)
			}
		}
	}
	s.readyScratch = ready
	return ready, next
}

// split gives a flow's turn to its highest ready lane, less what the lower ones are owed.
// That part goes to the lane that has waited longest, and goes first, so that a rate limit cannot cut it off.
func (f *flow) split(turns []turn, want int, now time.Time) []turn {
	var top, lower *lane
	for _, l := range f.lanes {
		switch {
		case l.readyAt.After(now):
		case top == nil:
			top = l
		case lower == nil || l.servedAt.Before(lower.servedAt):
			lower = l
		}
	}
	if lower == nil {
		f.passedOver = 0
		return append(turns, turn{flow: f, lane: top, want: want})
	}
	owed := min(f.passedOver/bulkShare, (want+1)/2)
	if owed > 0 {
		turns = append(turns, turn{flow: f, lane: lower, want: owed, debt: -bulkShare})
	}
	if want > owed {
		turns = append(turns, turn{flow: f, lane: top, want: want - owed, debt: 1})
	}
	return turns
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

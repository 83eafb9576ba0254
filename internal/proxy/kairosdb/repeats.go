package kairosdb

import (
	"sync"
	"time"

	"github.com/tscache/tscache/internal/proxy"
)

const mostRepeats = 4096

// repeats lets an equal request within the staleness limit go the way that the first one
// went, so that it needs nothing of the origin. It holds no data, so callers share it.
type repeats struct {
	mu   sync.Mutex
	seen map[string]precedent
}

// precedent is how a request was first answered.
type precedent struct {
	// at is the present that its relative times counted from. A later one would cut other buckets, or lay out another grid.
	at time.Time
	// obstacle is what kept it from being split, if only the origin's replies showed that.
	obstacle obstacle
}

func (p precedent) holds(r *proxy.Request, now time.Time) bool {
	return !now.Before(p.at) && now.Sub(p.at) < r.MaxStaleness()
}

// follow returns the precedent of a request, which is the request itself unless there is a recent one.
func (rs *repeats) follow(r *proxy.Request, key string) precedent {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	now := r.Now()
	p := rs.seen[key]
	if !p.holds(r, now) || r.Refetching() {
		p = precedent{at: now}
		rs.store(key, p)
	}
	return p
}

func (rs *repeats) set(key string, p precedent) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	rs.store(key, p)
}

// store makes room at random. Losing a precedent costs a small request.
func (rs *repeats) store(key string, p precedent) {
	if rs.seen == nil {
		rs.seen = map[string]precedent{}
	}
	for other := range rs.seen {
		if len(rs.seen) < mostRepeats {
			break
		}
		delete(rs.seen, other)
	}
	rs.seen[key] = p
}

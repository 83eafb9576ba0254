package proxy

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

// Stats is a snapshot of counters, which start at zero, and of gauges.
type Stats struct {
	// Replies, by their Cache-Status. Derived and Collapsed are among the first three.
	Hits, PartialHits, Misses uint64
	Bypasses                  map[string]uint64 // by reason
	Derived, Collapsed        uint64

	OriginRequests, OriginErrors uint64
	// OriginBytes is what the origin sent, as it came over the wire.
	OriginBytes uint64
	// ServedBytes is the replies that were not streamed through, before compression. SavedBytes is the part that the origin was spared.
	ServedBytes, SavedBytes uint64
	StoreErrors             uint64
	Purges                  uint64
	Revalidations           uint64 // requests made only to check credentials
	ReadAheadFetches        uint64

	ReadAheadQueries int
	// HeldBytes is the memory of the answers in flight.
	HeldBytes int64
}

// BypassCount is how often a query was not split, and why.
type BypassCount struct {
	Query, Reason string
	Count         uint64
}

type counters struct {
	hits, partials, misses, derived, collapsed     atomic.Uint64
	originRequests, originErrors, originBytes      atomic.Uint64
	served, saved                                  atomic.Uint64
	storeErrors, purges, revalidations, readAheads atomic.Uint64

	mu       sync.Mutex // guards what follows
	bypasses map[string]uint64
	top      map[BypassCount]uint64 // the keys have no Count
	logged   map[string]time.Time
}

func (c *counters) count(outcome, detail string, r *Request) {
	switch outcome {
	case outcomeHit:
		c.hits.Add(1)
	case outcomePartial:
		c.partials.Add(1)
	case outcomeMiss:
		c.misses.Add(1)
	default:
		c.listBypass(r, detail)
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.bypasses == nil {
			c.bypasses = map[string]uint64{}
		}
		c.bypasses[detail]++
		return
	}
	if r.provenance.derived {
		c.derived.Add(1)
	}
	if r.provenance.collapsed {
		c.collapsed.Add(1)
	}
}

// listBypass counts a query in a table of fixed size. When that is full all counts
// fall by one (Misra and Gries), so frequent queries stay and no count is too high.
func (c *counters) listBypass(r *Request, reason string) {
	const tableSize, longestText = 256, 1000
	text := cmp.Or(r.text, r.HTTP.Method+" "+r.path)
	key := BypassCount{Query: strings.Clone(strings.ToValidUTF8(text[:min(len(text), longestText)], "")), Reason: reason}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.top == nil {
		c.top = map[BypassCount]uint64{}
	}
	if c.top[key] > 0 || len(c.top) < tableSize {
		c.top[key]++
		return
	}
	for other := range c.top {
		if c.top[other]--; c.top[other] == 0 {
			delete(c.top, other)
		}
	}
}

// logRarely keeps a fault that strikes every request from flooding the log.
func (c *counters) logRarely(log *zap.Logger, message string, err error) {
	c.mu.Lock()
	due := time.Since(c.logged[message]) > 10*time.Second
	if due {
		if c.logged == nil {
			c.logged = map[string]time.Time{}
		}
		c.logged[message] = time.Now()
	}
	c.mu.Unlock()
	if due {
		log.Warn(message, zap.Error(err))
	}
}

// Stats returns the counters.
func (p *Proxy) Stats() Stats {
	c := &p.counters
	s := Stats{
		Hits: c.hits.Load(), PartialHits: c.partials.Load(), Misses: c.misses.Load(),
		Derived: c.derived.Load(), Collapsed: c.collapsed.Load(),
		OriginRequests: c.originRequests.Load(), OriginErrors: c.originErrors.Load(), OriginBytes: c.originBytes.Load(),
		ServedBytes: c.served.Load(), SavedBytes: c.saved.Load(),
		StoreErrors: c.storeErrors.Load(), Purges: c.purges.Load(),
		Revalidations: c.revalidations.Load(), ReadAheadFetches: c.readAheads.Load(),
		HeldBytes: p.held.used.Load(),
	}
	if p.ahead != nil {
		s.ReadAheadQueries = p.ahead.count()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	s.Bypasses = maps.Clone(c.bypasses)
	return s
}

// TopBypasses returns the n queries that most often went to the origin whole, the most frequent first.
func (p *Proxy) TopBypasses(n int) []BypassCount {
	c := &p.counters
	c.mu.Lock()
	out := make([]BypassCount, 0, len(c.top))
	for key, count := range c.top {
		key.Count = count
		out = append(out, key)
	}
	c.mu.Unlock()
	slices.SortFunc(out, func(a, b BypassCount) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), strings.Compare(a.Query, b.Query), strings.Compare(a.Reason, b.Reason))
	})
	return out[:min(n, len(out))]
}

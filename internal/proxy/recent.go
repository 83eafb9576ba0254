package proxy

import (
	"time"

	"github.com/tscache/tscache/series"
)

// fresh is unsettled rows or a whole answer. It is reused for a few seconds and never leaves memory.
type fresh struct {
	series.Range
	data    []byte // records, or the body of reply
	reply   *Reply
	fetched time.Time
}

func (p *Proxy) isFresh(f *fresh) bool {
	age := p.cfg.Now().Sub(f.fetched)
	return age >= 0 && age < p.cfg.MaxStaleness
}

// freshOf returns what may still be used under a key, the newest first.
func (p *Proxy) freshOf(key string) []fresh {
	all, _ := p.recent.get(key)
	var out []fresh
	for i := range all {
		if p.isFresh(&all[i]) {
			out = append(out, all[i])
		}
	}
	return out
}

// keepFresh adds f under a key, in place of what it covers. No key takes more than half of the table.
func (p *Proxy) keepFresh(key string, f fresh) {
	const mostParts = 16
	room := int(p.recent.limit / 2)
	p.recent.update(key, func(old []fresh) (kept []fresh, size int) {
		for i, part := range append([]fresh{f}, old...) {
			covered := i > 0 && f.Contains(part.Start) && f.Contains(part.End)
			if cost := cap(part.data) + entryOverhead; p.isFresh(&part) && !covered && len(kept) < mostParts && size+cost <= room {
				kept, size = append(kept, part), size+cost
			}
		}
		return kept, size
	})
}

// hint is what earlier requests taught about a key. Losing it costs only time.
type hint struct {
	// fetchSpan and readSpan are lengths of time that fit in memory, from the origin and from a shared cache. Zero is unknown.
	fetchSpan, readSpan uint64
	// unfit is set while the origin's replies come with warnings.
	unfit bool
	// A range of oversizeSpan was too large at oversizeAt.
	oversizeSpan uint64
	oversizeAt   time.Time
}

// oversizeMemory is how long a query that was too large goes straight to the origin.
const oversizeMemory = 10 * time.Minute

func (h *hint) oversize(pl *plan, now time.Time) bool {
	return now.Sub(h.oversizeAt) < oversizeMemory && pl.Range.Span() >= h.oversizeSpan
}

func (p *Proxy) hint(pl *plan, change func(*hint)) {
	p.hints.update(pl.key, func(h hint) (hint, int) {
		change(&h)
		return h, 0
	})
}

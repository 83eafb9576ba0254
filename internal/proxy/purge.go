package proxy

import (
	"context"
	"encoding/hex"
	"fmt"
	"math"
	"strings"

	"github.com/tscache/tscache/series"
)

// Namer is a Kind that can tell which cached queries a text stands for.
type Namer interface {
	// Names returns the Name of each Query or Whole that a client's query leads to.
	Names(query string) []string
}

// Purge is for a kind that finds out, other than through Mutate, that what is cached is out of date.
func (r *Request) Purge(ctx context.Context, changes ...Change) { r.proxy.applyChanges(ctx, changes) }

// applyChanges purges what a request may have changed.
func (p *Proxy) applyChanges(ctx context.Context, changes []Change) {
	// Data younger than this is stored nowhere. The margin is for the clocks of other proxies.
	young := p.cfg.Now().Add(-p.cfg.Settle + p.cfg.Settle/10).UnixNano()
	settled := map[string][]series.Range{}
	for _, c := range changes {
		if c.Range.Valid() && c.Range.Start <= young {
			settled[c.Scope] = append(settled[c.Scope], c.Range)
		}
		p.ledger.changeCount(c.Scope).Add(1)
	}
	for scope, ranges := range settled {
		if ranges = series.Join(ranges); len(ranges) > 4 {
			ranges = []series.Range{{Start: ranges[0].Start, End: ranges[len(ranges)-1].End}}
		}
		for _, r := range ranges {
			p.counters.purges.Add(1)
			_ = p.ledger.purge(ctx, scope, r) // a purge that fails is logged and owed
		}
	}
}

// Purge makes a query be fetched again wherever it rests on data in a range, for all callers and for all
// proxies that share the cache. The query is a key from Cache-Status or a query's text; empty is every query.
// The times are Unix seconds, milliseconds, microseconds or nanoseconds, told apart by their size.
// A purge is durable on return. It always takes effect, so found only says whether this proxy has seen the query.
func (p *Proxy) Purge(ctx context.Context, query string, r series.Range) (found bool, err error) {
	if !r.Valid() {
		return false, fmt.Errorf("the range's start %d is after its end %d", r.Start, r.End)
	}
	r = inNanos(r)
	scopes := []string{everything}
	if found = query == ""; !found {
		scopes = nil
		for _, id := range p.idsOf(query) {
			_, seen := p.shapes.get(id)
			found, scopes = found || seen, append(scopes, queryScope(id))
		}
	}
	for _, scope := range scopes {
		p.counters.purges.Add(1)
		if err := p.ledger.purge(ctx, scope, r); err != nil {
			return found, fmt.Errorf("the cache did not take the purge, which will be tried again: %w", err)
		}
	}
	return found, nil
}

// PurgeAll makes every query be fetched again. Other origins' entries in a shared cache stay.
func (p *Proxy) PurgeAll(ctx context.Context) error {
	_, err := p.Purge(ctx, "", series.All())
	return err
}

// inNanos converts a range whose unit shows in its end, or in its start if it has no end.
func inNanos(r series.Range) series.Range {
	sample := math.Abs(float64(r.End))
	if r.End == math.MaxInt64 {
		sample = math.Abs(float64(r.Start))
	}
	unit := int64(1e9)
	for limit := 1e11; sample >= limit && unit > 1; limit *= 1000 {
		unit /= 1000
	}
	return toNanos(r, unit)
}

func toNanos(r series.Range, unit int64) series.Range {
	if r.Start != math.MinInt64 {
		r.Start = scale(r.Start, unit)
	}
	if r.End != math.MaxInt64 {
		r.End = add(scale(r.End, unit), unit-1)
	}
	return r
}

func (p *Proxy) idsOf(query string) []string {
	ids := []string{Digest(query)}
	if _, err := hex.DecodeString(query); err == nil && len(query) == len(ids[0]) {
		return []string{strings.ToLower(query)}
	}
	if namer, ok := p.cfg.Kind.(Namer); ok {
		for _, name := range namer.Names(query) {
			if name != query {
				ids = append(ids, Digest(name))
			}
		}
	}
	return ids
}

// keepShape notes how a query was last asked, without its text or credentials, so that Ranges can find it.
func (p *Proxy) keepShape(pl *plan) {
	if _, known := p.shapes.get(pl.id); known && pl.Fleeting {
		return
	}
	shape := Query{Scopes: pl.Scopes, Before: pl.Before, After: pl.After}
	p.shapes.put(pl.id, plan{Query: shape, grid: pl.grid, id: pl.id, key: pl.key}, 512)
}

// Ranges returns, in Unix nanoseconds, what is stored of a query as it was last asked here. Purge says how to name it.
func (p *Proxy) Ranges(ctx context.Context, query string) ([]series.Range, error) {
	var out []series.Range
	for _, id := range p.idsOf(query) {
		pl, ok := p.shapes.get(id)
		if !ok {
			continue
		}
		if err := pl.loadState(ctx, p.ledger); err != nil {
			return nil, err
		}
		for _, seg := range pl.segments(series.All()) {
			unread := p.newSpool(p.cfg.MaxAnswer)
			rd := p.store.read(ctx, &pl, seg, unread)
			for _, r := range seg.Gaps(rd.missing()) {
				out = append(out, toNanos(r, int64(pl.unit)))
			}
			rd.close()
			unread.close()
		}
	}
	return series.Join(out), nil
}

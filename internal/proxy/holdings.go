package proxy

import (
	"context"
	"errors"
	"slices"

	"github.com/tscache/tscache/series"
)

// holdings is all that can answer parts of a query without the origin.
type holdings struct {
	proxy   *Proxy
	spool   *spool
	stored  []reading
	live    []run
	derived []derivedRun
	gaps    []series.Range
}

type derivedRun struct {
	run
	read bool // see Derived
}

// newSpool returns a spool that lasts until the request ends.
func (r *Request) newSpool() *spool {
	s := r.proxy.newSpool(r.proxy.cfg.MaxAnswer)
	r.atEnd(s.close)
	return s
}

// find plans a read of the store and of the live edge. A store that fails holds nothing.
func (p *Proxy) find(ctx context.Context, pl *plan, into *spool) *holdings {
	h := &holdings{proxy: p, spool: into}
	for _, seg := range pl.segments(pl.Range) {
		rd := p.store.read(ctx, pl, seg, h.spool)
		h.stored = append(h.stored, rd)
		h.gaps = append(h.gaps, rd.missing()...)
	}
	h.gaps = series.Join(h.gaps)
	if len(h.gaps) > 0 {
		for _, f := range p.freshOf(pl.version()) {
			h.live = append(h.live, memoryRun(f.Range, f.data))
			h.gaps = subtract(h.gaps, f.Range)
		}
	}
	return h
}

// derive offers the gaps to the query's Derive and returns those that remain.
func (h *holdings) derive(ctx context.Context, pl *plan) ([]series.Range, error) {
	// After a purge of this query, its sources would bring back what was to be fetched again.
	if pl.Derive == nil || len(h.gaps) == 0 || pl.state.purgedSince(h.proxy.cfg.Now().Add(-h.proxy.cfg.TTL)) {
		return h.gaps, nil
	}
	for _, d := range pl.Derive(ctx, slices.Clone(h.gaps)) {
		if !d.Range.Valid() {
			continue
		}
		if d.Range != pl.widen(d.Range) {
			return nil, errors.New("a derived range cuts a cell")
		}
		d.Frame.Normalize()
		part, err := spoolFrame(h.spool, d.Range, d.Frame)
		if err != nil {
			return nil, err
		}
		h.derived = append(h.derived, derivedRun{part, d.Read})
		h.gaps = subtract(h.gaps, d.Range)
	}
	return h.gaps, nil
}

// load reads the rows into a. What the store can no longer deliver stays missing.
func (h *holdings) load(ctx context.Context, a *Answer) (took provenance, err error) {
	var runs []run
	for _, rd := range h.stored {
		more, err := rd.load(ctx)
		if reason := Bypass(""); errors.As(err, &reason) || ctx.Err() != nil {
			return took, errors.Join(err, ctx.Err())
		}
		runs = append(runs, more...)
	}
	h.close()
	for _, part := range append(runs, h.live...) {
		took.cached = a.take(part) || took.cached
	}
	for _, part := range h.derived {
		if a.take(part.run) {
			took.cached, took.derived = took.cached || !part.read, true
		}
	}
	return took, nil
}

func (h *holdings) close() {
	for _, rd := range h.stored {
		rd.close()
	}
	h.stored = nil
}

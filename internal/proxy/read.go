package proxy

import (
	"context"
	"errors"
	"slices"

	"github.com/tscache/tscache/series"
)

// maxGaps bounds the requests that one patchy range costs.
const maxGaps = 8

// Read returns the whole answer to q: from the cache, else by derivation, else from the origin.
// Hand any error to Fail. One request may read any number of queries.
func (r *Request) Read(ctx context.Context, q Query) (*Answer, error) {
	pl, err := r.prepare(ctx, q)
	if err != nil {
		return nil, err
	}
	if !q.Aside {
		r.identify(pl.id)
		r.proxy.keepShape(pl)
	}
	a := r.newAnswer(pl)
	if len(a.Missing) == 0 {
		return a, nil
	}
	if err := r.fill(ctx, pl, a, r.refetch); err != nil {
		return nil, err
	}
	if len(a.Missing) > 0 {
		// The cache lost some of what it had promised.
		if err := r.fill(ctx, pl, a, true); err != nil {
			return nil, err
		}
	}
	if len(a.Missing) > 0 {
		return nil, errNoCache
	}
	if err := r.authorise(ctx, pl, len(a.Fetched) > 0); err != nil {
		return nil, err
	}
	if r.proxy.ahead != nil && !q.Aside {
		r.proxy.ahead.consider(r, pl)
	}
	r.answered.Add(a.size)
	a.Fetched = series.Join(a.Fetched)
	a.seal()
	return a, nil
}

// Lookup returns what the cache holds of q, with the rest in Missing, and leaves Cache-Status alone.
// It neither derives nor fetches, so it cannot check credentials: use it within the Derive of a query that is Read.
func (r *Request) Lookup(ctx context.Context, q Query) (*Answer, error) {
	pl, err := r.prepare(ctx, q)
	if err != nil {
		return nil, err
	}
	a := r.newAnswer(pl)
	if r.refetch || len(a.Missing) == 0 {
		return a, nil
	}
	found := r.proxy.find(ctx, pl, r.newSpool())
	defer found.close()
	if _, err := found.load(ctx, a); err != nil {
		return nil, err
	}
	a.seal()
	return a, nil
}

func (r *Request) prepare(ctx context.Context, q Query) (*plan, error) {
	pl := r.newPlan(q)
	if err := pl.loadState(ctx, r.proxy.ledger); err != nil {
		return nil, errors.Join(errNoCache, err)
	}
	return pl, nil
}

func (r *Request) newAnswer(pl *plan) *Answer {
	a := &Answer{Range: pl.Range, request: r, key: pl.key}
	if pl.Range.Valid() {
		a.Missing = []series.Range{pl.Range}
	}
	return a
}

// identify sets the key that Cache-Status shows, which is that of the first query.
func (r *Request) identify(id string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.id == "" {
		r.id = id
	}
}

// fill takes what a lacks from the cache, unless refetch is set, and from the origin.
func (r *Request) fill(ctx context.Context, pl *plan, a *Answer, refetch bool) error {
	p := r.proxy
	h, _ := p.hints.get(pl.key)
	if h.oversize(pl, p.cfg.Now()) {
		return ErrTooLarge
	}
	// Watching begins before the cache is read, or a fetch that ends in between would be made again.
	watch := p.flights.watch(pl.version(), !refetch)
	defer watch.leave()
	found, gaps := &holdings{}, a.Missing
	if !refetch {
		found = p.find(ctx, pl, r.newSpool())
		defer found.close()
		var err error
		if gaps, err = found.derive(ctx, pl); err != nil {
			return err
		}
	}
	if h.unfit && pl.Verbatim && len(gaps) > 0 {
		gaps = []series.Range{pl.Range} // its reply can be passed on if it is unfit again
	}
	flights, own := watch.claim(p.widenGaps(pl, gaps), func(f *flight) { p.launch(f, pl) })
	r.atEnd(func() { p.flights.release(flights) })
	// The cache is read while the origin works.
	took, err := found.load(ctx, a)
	if err == nil {
		took.cached = took.cached && (!pl.Aside || took.derived)
		r.note(took, 0)
		err = r.await(ctx, pl, a, flights, own)
	}
	if err == nil && a.size > p.cfg.MaxAnswer {
		err = ErrTooLarge
	}
	if errors.Is(err, ErrTooLarge) {
		p.hint(pl, func(h *hint) { h.oversizeSpan, h.oversizeAt = pl.Range.Span(), p.cfg.Now() })
	}
	return err
}

// await adds the results of fetches to a. Only own was started for this request.
func (r *Request) await(ctx context.Context, pl *plan, a *Answer, flights []*flight, own *flight) error {
	for _, f := range flights {
		patience := r.proxy.cfg.Timeout
		if f == own {
			patience = 0 // each of its pieces has a limit
		}
		if err := f.wait(ctx, patience); err != nil {
			var unfit *UnfitError
			if errors.As(err, &unfit) && pl.Verbatim && f.failedOn == pl.Range {
				return &UnfitError{Reply: unfit.Reply, Reason: unfit.Reason, verbatim: true}
			}
			return err
		}
		for _, piece := range f.runs {
			if a.take(piece) {
				a.Fetched = append(a.Fetched, piece.Intersect(a.Range))
			}
		}
		if f == own {
			r.note(provenance{fetched: true}, f.drawn)
		} else {
			r.note(provenance{fetched: true, collapsed: true}, 0)
		}
		r.adopt(nil, f.noStore)
	}
	return nil
}

// widenGaps returns the ranges to fetch: gaps, joined where a request costs more than what lies between them.
func (p *Proxy) widenGaps(pl *plan, gaps []series.Range) []series.Range {
	if len(gaps) == 0 {
		return nil
	}
	now := p.cfg.Now()
	gaps = slices.Clone(gaps)
	var tiny uint64
	if past := pl.Range.Intersect(series.Range{Start: 0, End: pl.at(now)}); past.Valid() {
		tiny = min(past.Span()/100, uint64(pl.Piece)/10)
	}
	between := func(i int) uint64 { return series.Range{Start: gaps[i].End, End: gaps[i+1].Start}.Span() - 1 }
	for len(gaps) > 1 {
		closest := 0
		for i := range len(gaps) - 1 {
			if between(i) < between(closest) {
				closest = i
			}
		}
		if len(gaps) <= maxGaps && between(closest) > tiny {
			break
		}
		gaps[closest].End = gaps[closest+1].End
		gaps = slices.Delete(gaps, closest+1, closest+2)
	}
	last := &gaps[len(gaps)-1]
	if pl.Overscan && last.End == pl.Range.End && last.End >= pl.firstLive(now, p.cfg.Settle) {
		last.End = pl.cellEnd(add(last.End, int64(p.cfg.MaxStaleness/pl.unit)))
	}
	return gaps
}

package proxy

import (
	"context"
	"errors"
	"math"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/tscache/tscache/series"
)

// maxPieces bounds the requests of one flight, however large its answer turns out to be.
const maxPieces = 4096

// stride is the factor by which pieces shrink, or at most grow, at a time.
const stride = 8

// launch starts a flight.
func (p *Proxy) launch(f *flight, pl *plan) {
	var ctx context.Context
	ctx, f.cancel = context.WithCancel(p.life)
	f.spool = p.newSpool(p.cfg.MaxAnswer)
	p.spawn(func(context.Context) {
		defer p.flights.land(f)
		(&fetcher{proxy: p, plan: pl, flight: f}).run(ctx)
	})
}

// fetcher cuts the ranges of a flight into pieces and fetches them.
type fetcher struct {
	proxy  *Proxy
	plan   *plan
	flight *flight
	mu     sync.Mutex // guards the flight's results while pieces are in the air

	pending []series.Range
	// past is the times that can be expected to hold data. Only they count towards the length of a piece.
	past series.Range
	// span is the length of the next piece. It is below even, the length that
	// shares the work among parallel requests, when replies outgrow memory.
	span, even uint64
	// scouting is set until a first piece, which goes alone, has shown how dense the data is.
	scouting bool
}

type pieceResult struct {
	series.Range
	largest int64
	err     error
}

func (f *fetcher) run(ctx context.Context) {
	f.begin()
	results := make(chan pieceResult)
	for running, made := 0, 0; ; running-- {
		for ; running < f.width() && len(f.pending) > 0 && f.flight.err == nil; running++ {
			if made++; made > maxPieces {
				f.flight.err = ErrTooLarge
				break
			}
			go func(r series.Range) { results <- f.fetch(ctx, r) }(f.nextPiece())
		}
		if running == 0 {
			break
		}
		// After a failure the pieces in the air are still completed and stored.
		f.learn(<-results)
	}
	var unfit *UnfitError
	warned := errors.As(f.flight.err, &unfit) && unfit.Reply.Status == http.StatusOK
	f.proxy.hint(f.plan, func(h *hint) {
		h.unfit = warned
		if f.span < f.even {
			h.fetchSpan = f.span
		}
	})
}

func (f *fetcher) begin() {
	pl, cfg := f.plan, &f.proxy.cfg
	f.pending = slices.Clone(f.flight.ranges)
	f.past = series.Range{Start: 0, End: pl.cellEnd(pl.at(cfg.Now()))}
	total := 0.0
	for _, r := range f.pending {
		if r = r.Intersect(f.past); r.Valid() {
			total += length(r)
		}
	}
	f.even = math.MaxUint64
	h, _ := f.proxy.hints.get(pl.key)
	if pieces := min(math.Floor(total/float64(pl.Piece)), float64(cfg.Parallel)); pieces > 1 && (!h.unfit || !pl.Verbatim) {
		f.even = toSpan(total / pieces)
	}
	if f.span = f.even; h.fetchSpan > 0 {
		f.span = min(f.span, h.fetchSpan)
	} else if f.scouting = pl.Scout && f.even < math.MaxUint64 && f.even/4 >= uint64(pl.Piece); f.scouting {
		f.span = max(uint64(pl.Piece), f.even/stride)
	}
}

// width returns how many pieces may be in the air.
func (f *fetcher) width() int {
	if f.scouting {
		return 1
	}
	return f.proxy.cfg.Parallel
}

func (f *fetcher) nextPiece() series.Range {
	piece := f.pending[0]
	if counted := piece.Intersect(f.past); counted.Valid() {
		// A remainder of a few units, which rounding leaves, is not worth a request.
		if head := f.plan.head(counted, f.span); head.End < counted.End && counted.Span()-head.Span() > f.span/64 {
			piece.End = head.End
		}
	}
	if piece == f.pending[0] {
		f.pending = f.pending[1:]
	} else {
		f.pending[0].Start = piece.End + 1
	}
	return piece
}

// learn sizes the next pieces by how one went, and queues it again, cut up, if it was too large.
func (f *fetcher) learn(res pieceResult) {
	f.scouting = false
	counted := res.Intersect(f.past)
	if !counted.Valid() {
		counted = res.Range
	}
	switch {
	case res.err == nil:
		if f.span < f.even {
			fits := length(counted) * float64(pieceBytes(f.proxy.cfg.Memory)/2) / float64(res.largest+1)
			f.span = min(f.even, toSpan(fits), max(f.span, toSpan(length(counted)*stride)))
		}
	case errors.Is(res.err, errPieceTooLarge) && f.plan.cellEnd(res.Start) < res.End:
		if f.plan.cellEnd(counted.Start) >= counted.End || !res.Overlaps(f.past) {
			f.past, counted = series.All(), res.Range // the bulk is before 1970 or in the future
		}
		f.span = min(f.span, toSpan(length(counted)/stride))
		f.pending = series.Join(append(f.pending, res.Range))
	case f.flight.err == nil:
		f.flight.err, f.flight.failedOn = res.err, res.Range
	}
}

var errPieceTooLarge = errors.New("the piece is too large")

// fetch gets one piece, keeps it and adds it to the flight.
func (f *fetcher) fetch(ctx context.Context, r series.Range) pieceResult {
	p, pl := f.proxy, f.plan
	began := p.cfg.Now()
	e := &errand{asOf: began, plain: pl.Aside || pl.step > 1 && r.Span()/2 < uint64(pl.step)}
	defer e.repay(p.store)
	frame, err := p.runErrand(ctx, pl, r, e)
	if errors.Is(err, ErrTooLarge) {
		err = errors.Join(err, errPieceTooLarge)
	}
	if err != nil {
		return pieceResult{Range: r, err: err}
	}
	if !e.noStore {
		p.keep(ctx, pl, r, frame, began, e.asOf)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	part, err := spoolFrame(f.flight.spool, r, frame)
	f.flight.runs = append(f.flight.runs, part)
	f.flight.drawn += e.drawn
	f.flight.noStore = f.flight.noStore || e.noStore
	return pieceResult{r, e.largest, err}
}

// runErrand calls a query's Fetch, and returns a normal frame that lies within r.
func (p *Proxy) runErrand(ctx context.Context, pl *plan, r series.Range, e *errand) (frame series.Frame, err error) {
	began := p.cfg.Now()
	err = p.guarded(func() (err error) {
		frame, err = pl.Fetch(context.WithValue(ctx, errandKey{}, e), r)
		return err
	})
	p.recordStanding(pl, e.last, began, err)
	if err != nil {
		return series.Frame{}, p.shed(err)
	}
	if err := frame.Validate(r); err != nil {
		return series.Frame{}, errors.Join(errMisfit, err)
	}
	if !frame.IsNormal() {
		frame.Normalize()
	}
	return frame, nil
}

// shed drops a large unfit reply from an error, since the error outlives the loan that the reply was read under.
func (p *Proxy) shed(err error) error {
	var unfit *UnfitError
	if errors.As(err, &unfit) && len(unfit.Reply.Body) > maxRequestBody {
		return unfit.Reason
	}
	return err
}

// keep stores the settled cells of a piece, and holds the others in memory.
func (p *Proxy) keep(ctx context.Context, pl *plan, r series.Range, frame series.Frame, began, asOf time.Time) {
	live := series.Range{Start: max(r.Start, pl.firstLive(asOf, p.cfg.Settle)), End: r.End}
	if live.Valid() && p.cfg.MaxStaleness > 0 {
		p.keepFresh(pl.version(), fresh{Range: live, data: encodeFrame(frame.Slice(live)), fetched: began})
	}
	ttl := p.cfg.TTL - p.cfg.Now().Sub(began)
	if live.Start == r.Start || ttl <= 0 {
		return
	}
	// What has arrived is worth keeping even if everyone who asked for it has gone.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), p.cfg.Timeout)
	defer cancel()
	for _, seg := range pl.segments(series.Range{Start: r.Start, End: min(r.End, live.Start-1)}) {
		part := frame
		if seg.Range != r {
			part = frame.Slice(seg.Range)
		}
		if err := p.store.Set(ctx, seg.key, seg.Range, part, series.SetOptions{TTL: ttl}); err != nil {
			p.storeFailed(err)
			return
		}
	}
}

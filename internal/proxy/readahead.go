package proxy

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/tscache/tscache/series"
)

// readAheadHeader lets a client opt in with "on" or out with "off".
const readAheadHeader = "Tscache-Read-Ahead"

type optIn int8

const (
	optedOut optIn = iota - 1
	undecided
	optedIn
)

func parseOptIn(value string) optIn {
	switch strings.ToLower(value) {
	case "on", "1", "true", "yes":
		return optedIn
	case "off", "0", "false", "no":
		return optedOut
	}
	return undecided
}

// SetReadAhead opts the queries that are read from now on in or out, as the client's header would.
func (r *Request) SetReadAhead(on bool) {
	if r.ahead = optedOut; on {
		r.ahead = optedIn
	}
}

// readAhead keeps the queries that follow the present current. Their credentials never leave its memory.
type readAhead struct {
	ReadAhead
	proxy     *Proxy
	sightings *lru[int]

	mu      sync.Mutex
	queries map[string]*followed
}

type followed struct {
	plan plan
	// window is how far back from the present the query reaches, in its own unit.
	window         int64
	asked, visited time.Time
}

func newReadAhead(p *Proxy) *readAhead {
	return &readAhead{ReadAhead: p.cfg.ReadAhead, proxy: p, sightings: newLRU[int](1 << 20), queries: map[string]*followed{}}
}

// consider is shown each query that was answered.
func (a *readAhead) consider(r *Request, pl *plan) {
	const largestKept = 64 << 10 // a followed query keeps its request in memory
	now := a.proxy.cfg.Now()
	window := add(pl.at(now), -max(pl.Range.Start, 0))
	current := window > 0 && pl.Range.End >= pl.cellStart(pl.at(now.Add(-max(a.proxy.cfg.Settle, time.Minute))))-1
	if r.ahead == optedOut || pl.Fleeting || !current || len(r.content)+len(r.HTTP.URL.RawQuery) > largestKept {
		return
	}
	seen := 0
	a.sightings.update(pl.key, func(n int) (int, int) {
		seen = n + 1
		return seen, 0
	})
	a.mu.Lock()
	defer a.mu.Unlock()
	if old := a.queries[pl.key]; old != nil {
		window = max(window, old.window)
	} else if r.ahead != optedIn && (a.After == 0 || seen < a.After) {
		return
	}
	a.queries[pl.key] = &followed{plan: *pl, window: window, asked: now, visited: now}
	if len(a.queries) > a.Queries {
		delete(a.queries, a.earliest(func(f *followed) time.Time { return f.asked }).plan.key)
	}
}

func (a *readAhead) earliest(by func(*followed) time.Time) (first *followed) {
	for _, f := range a.queries {
		if first == nil || by(f).Before(by(first)) {
			first = f
		}
	}
	return first
}

func (a *readAhead) count() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return len(a.queries)
}

// run refreshes one query at a time, the one that has waited longest.
func (a *readAhead) run(ctx context.Context) {
	pace := rate.NewLimiter(rate.Limit(a.Rate), 1)
	for pace.Wait(ctx) == nil {
		f := a.due()
		if f == nil {
			continue
		}
		var unfit *UnfitError
		err := a.refresh(ctx, f)
		// A query that the origin refuses, or that outgrew the limits, would do so again.
		if errors.Is(err, ErrTooLarge) || errors.As(err, &unfit) && unfit.Reply.Status < http.StatusInternalServerError {
			a.mu.Lock()
			delete(a.queries, f.plan.key)
			a.mu.Unlock()
		}
	}
}

func (a *readAhead) due() *followed {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := a.proxy.cfg.Now()
	for key, f := range a.queries {
		if now.Sub(f.asked) > a.Idle {
			delete(a.queries, key)
		}
	}
	f := a.earliest(func(f *followed) time.Time { return f.visited })
	if f == nil || now.Sub(f.visited) < a.Every {
		return nil
	}
	f.visited = now
	return f
}

// refresh fetches what the cache lacks of a query's window as it stands now.
func (a *readAhead) refresh(ctx context.Context, f *followed) error {
	p, pl := a.proxy, f.plan
	now := pl.at(p.cfg.Now())
	pl.Range = pl.widen(series.Range{Start: add(now, -f.window), End: now})
	if err := pl.loadState(ctx, p.ledger); err != nil {
		return err
	}
	watch := p.flights.watch(pl.version(), true)
	defer watch.leave()
	unread := p.newSpool(p.cfg.MaxAnswer)
	found := p.find(ctx, &pl, unread)
	found.close()
	unread.close()
	flights, own := watch.claim(p.widenGaps(&pl, found.gaps), func(f *flight) { p.launch(f, &pl) })
	defer p.flights.release(flights)
	if own == nil {
		return nil
	}
	p.counters.readAheads.Add(1)
	return own.wait(ctx, 0)
}

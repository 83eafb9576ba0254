package proxy

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/tscache/tscache/series"
)

// plan is a query of one caller, as of one state of the purge ledger.
type plan struct {
	Query
	grid
	id    string // what Cache-Status and purges call the query
	key   string
	grant string // the key of the caller's standing with the origin
	state ledgerState
}

// segment is a stretch of a query that is stored under one key.
type segment struct {
	series.Range
	key string
}

func (r *Request) newPlan(q Query) *plan {
	pl := &plan{Query: q, grid: q.grid(), id: Digest(cmp.Or(q.Name, q.Key))}
	pl.Range = pl.widen(q.Range)
	caller := r.caller()
	pl.key = Digest(caller, q.Key, pl.grid.String()) //nolint:staticcheck // the key takes the grid, whatever a plan prints as
	pl.grant = Digest(append([]string{caller, r.path}, q.Scopes...)...)
	if pl.Piece <= 0 {
		pl.Piece = max(int64(6*time.Hour/pl.unit), scale(pl.step, 500))
	}
	return pl
}

func (pl *plan) loadState(ctx context.Context, l *ledger) (err error) {
	queries := []string{queryScope(pl.id)}
	for _, name := range pl.OtherNames {
		queries = append(queries, queryScope(Digest(name)))
	}
	pl.state, err = l.state(ctx, queries, pl.Scopes)
	return err
}

// version names the query as of the latest change to its scopes. What lives in memory is kept under it.
func (pl *plan) version() string { return pl.key + strconv.FormatUint(pl.state.version, 36) }

// segments cuts r wherever the set of purges that touch it changes. That set is part of a
// segment's key, so a purge hides what was stored before it and what is still being fetched.
func (pl *plan) segments(r series.Range) []segment {
	touched := make([]series.Range, len(pl.state.marks))
	cuts := []int64{r.Start}
	for i, m := range pl.state.marks {
		t := series.All()
		data := m.times()
		if data.Start != math.MinInt64 {
			t.Start = pl.cellStart(add(pl.fromNanos(data.Start), -pl.After))
		}
		if data.End != math.MaxInt64 {
			t.End = pl.cellEnd(add(pl.fromNanos(data.End), pl.Before))
		}
		touched[i] = t
		if t = t.Intersect(r); t.Valid() {
			cuts = append(cuts, t.Start)
			if t.End < r.End {
				cuts = append(cuts, t.End+1)
			}
		}
	}
	slices.Sort(cuts)
	cuts = slices.Compact(cuts)
	out := make([]segment, len(cuts))
	for i, start := range cuts {
		var generation uint64
		for j, t := range touched {
			if t.Contains(start) {
				generation += pl.state.marks[j].nonce
			}
		}
		out[i] = segment{series.Range{Start: start, End: r.End}, "q:" + pl.key + ":" + strconv.FormatUint(generation, 36)}
		if i > 0 {
			out[i-1].End = start - 1
		}
	}
	return out
}

// firstLive returns the start of the first cell that had not settled at a moment.
func (pl *plan) firstLive(now time.Time, settle time.Duration) int64 {
	// Moving in strides keeps a dashboard that refreshes every few seconds from storing a sliver each time.
	edge := now.Add(-settle).Truncate(min(settle/5, time.Minute))
	return pl.cellStart(add(pl.at(edge), -pl.After))
}

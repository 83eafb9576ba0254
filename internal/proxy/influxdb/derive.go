package influxdb

import (
	"cmp"
	"context"
	"slices"

	"github.com/tscache/tscache/internal/proxy"
	"github.com/tscache/tscache/internal/proxy/influxdb/plan"
	"github.com/tscache/tscache/series"
)

// search bounds the work of finding sources for one statement.
type search struct {
	// depth is how many more sources may each add their series or columns to one range.
	depth int
	// lookups is how many more reads of the cache may be made.
	lookups *int
	// cacheOnly forbids fetching what a source lacks.
	cacheOnly bool
}

func newSearch() search {
	lookups := 128
	return search{depth: 8, lookups: &lookups}
}

// candidate is a cached view that implies a wanted one, or a part of it.
type candidate struct {
	plan.Derivation
	name string
}

// derive makes what it can of the gaps in a view from other views in the cache.
func (s *statement) derive(ctx context.Context, want plan.View, gaps []series.Range, search search) []proxy.Derived {
	var made []proxy.Derived
	for _, c := range s.candidates(ctx, want) {
		if c.Rest != nil && search.depth == 0 {
			break
		}
		var left []series.Range
		for _, gap := range gaps {
			var covered []series.Range
			for _, part := range s.deriveFrom(ctx, c, gap, search) {
				made, covered = append(made, part), append(covered, part.Range)
			}
			left = append(left, gap.Gaps(covered)...)
		}
		gaps = left
	}
	return made
}

// deriveAll makes a view's rows for all of a range, or returns false. It fetches nothing.
func (s *statement) deriveAll(ctx context.Context, want plan.View, r series.Range, search search) (series.Frame, bool) {
	search.cacheOnly = true
	var covered []series.Range
	var frames []series.Frame
	for _, part := range s.derive(ctx, want, []series.Range{r}, search) {
		covered, frames = append(covered, part.Range), append(frames, part.Frame)
	}
	return series.Merge(frames...), len(r.Gaps(series.Join(covered))) == 0
}

// candidates returns those that give all of a view before those that give a part, and the smaller before the larger.
func (s *statement) candidates(ctx context.Context, want plan.View) []candidate {
	var found []candidate
	for _, entry := range s.listed(ctx, want) {
		if d, ok := plan.Derive(want, entry.view, s.plan.Exact); ok {
			found = append(found, candidate{d, entry.name})
		}
	}
	rank := func(c candidate) int {
		switch {
		case c.Rest == nil:
			return 0
		case !c.Separable:
			return 1 // it leads to no fetch
		}
		return 2
	}
	slices.SortStableFunc(found, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(b.Source.Grid.Step, a.Source.Grid.Step), cmp.Compare(len(a.Source.Tags), len(b.Source.Tags)))
	})
	return found
}

// deriveFrom returns the parts of a gap that one candidate gives, in order. What goes wrong is left to the origin.
func (s *statement) deriveFrom(ctx context.Context, c candidate, gap series.Range, search search) []proxy.Derived {
	reach := c.Reach(gap, gap)
	if !reach.Valid() || *search.lookups == 0 {
		return nil
	}
	*search.lookups--
	answer, err := s.Lookup(ctx, s.query(c.name, c.Source, reach))
	if err != nil {
		return nil
	}
	source, err := s.rowsOf(answer, c.Source)
	if err != nil {
		return nil
	}
	var parts []proxy.Derived
	for _, held := range reach.Gaps(answer.Missing) {
		if r := c.Reach(gap, held); r.Valid() {
			if f, ok := s.apply(ctx, c, source.Slice(r), r, search); ok {
				parts = append(parts, proxy.Derived{Range: r, Frame: f})
			}
		}
	}
	return parts
}

func (s *statement) apply(ctx context.Context, c candidate, source series.Frame, r series.Range, search search) (series.Frame, bool) {
	f, err := c.Apply(source)
	if err != nil || c.Rest == nil {
		return f, err == nil
	}
	rest, ok := s.restOf(ctx, c, r, search)
	if !ok {
		return f, false
	}
	f, err = c.Complete(f, rest)
	return f, err == nil
}

// restOf returns the series or columns that a candidate lacks.
func (s *statement) restOf(ctx context.Context, c candidate, r series.Range, search search) (series.Frame, bool) {
	search.depth--
	// At the live edge a saving would last seconds, and leave the view in slivers for good.
	if !c.Separable || search.cacheOnly || r.Start >= s.Now().Add(-2*s.Settle()).UnixNano() {
		return s.deriveAll(ctx, *c.Rest, r, search)
	}
	answer, err := s.read(ctx, *c.Rest, r, search)
	if err != nil {
		return series.Frame{}, false
	}
	f, err := s.rowsOf(answer, *c.Rest)
	return f, err == nil
}

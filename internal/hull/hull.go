// Package hull finds the shortest range that contains others.
package hull

import "github.com/tscache/tscache/series"

// Of returns the range from the earlier start to the later end.
func Of(a, b series.Range) series.Range {
	return series.Range{Start: min(a.Start, b.Start), End: max(a.End, b.End)}
}

// With returns r, widened to contain some times.
func With(r series.Range, times ...int64) series.Range {
	for _, t := range times {
		r = Of(r, series.Range{Start: t, End: t})
	}
	return r
}

// OfSorted returns the hull of ranges that are in order and do not overlap. There must be one.
func OfSorted(ranges []series.Range) series.Range { return Of(ranges[0], ranges[len(ranges)-1]) }

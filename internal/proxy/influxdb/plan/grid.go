package plan

import "github.com/tscache/tscache/series"

// Grid is the buckets of GROUP BY time(), in nanoseconds. The zero Grid stands for raw rows.
type Grid struct {
	Step   int64
	Offset int64 // from 0 to Step-1
}

// IsRaw reports whether there are no buckets.
func (g Grid) IsRaw() bool { return g.Step == 0 }

// Floor returns the start of the bucket that holds t.
func (g Grid) Floor(t int64) int64 {
	if g.IsRaw() {
		return t
	}
	return t - modulo(t-g.Offset, g.Step)
}

// Whole returns the buckets that lie wholly in r. The result is not Valid if there are none.
func (g Grid) Whole(r series.Range) series.Range {
	if g.IsRaw() {
		return r
	}
	return series.Range{Start: g.Floor(r.Start-1) + g.Step, End: g.Floor(r.End+1) - 1}
}

// Cuts returns the parts of r, two at most, that lie in buckets which r does not hold wholly.
func (g Grid) Cuts(r series.Range) []series.Range {
	whole := g.Whole(r)
	var cuts []series.Range
	if r.Start < whole.Start {
		cuts = append(cuts, series.Range{Start: r.Start, End: min(r.End, whole.Start-1)})
	}
	if whole.End < r.End && whole.End >= whole.Start-1 {
		cuts = append(cuts, series.Range{Start: whole.End + 1, End: r.End})
	}
	return cuts
}

// Count returns the number of buckets that r touches.
func (g Grid) Count(r series.Range) int64 { return (g.Floor(r.End)-g.Floor(r.Start))/g.Step + 1 }

// divides reports whether every bucket of coarse is made of whole buckets of g.
func (g Grid) divides(coarse Grid) bool {
	return g.IsRaw() || !coarse.IsRaw() && coarse.Step%g.Step == 0 && (coarse.Offset-g.Offset)%g.Step == 0
}

func modulo(a, b int64) int64 { return (a%b + b) % b }

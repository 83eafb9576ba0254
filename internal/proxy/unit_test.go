package proxy

import (
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tscache/tscache/series"
)

func drawRange(t *rapid.T) series.Range {
	a, b := rapid.Int64().Draw(t, "a"), rapid.Int64().Draw(t, "b")
	return series.Range{Start: min(a, b), End: max(a, b)}
}

func TestCellsHoldTheirTimes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := (&Query{Step: rapid.Int64Min(0).Draw(t, "step"), Offset: rapid.Int64().Draw(t, "offset")}).grid()
		at := rapid.Int64().Draw(t, "at")
		cell := g.widen(series.Range{Start: at, End: at})
		require.True(t, cell.Contains(at))
		require.Equal(t, cell, g.widen(cell))
		if cell.Start != math.MinInt64 && cell.End != math.MaxInt64 {
			require.EqualValues(t, g.step-1, cell.Span())
			require.Equal(t, g.offset, mod(cell.Start, g.step))
		}
	})
}

// A time that was purged must never again have a key that it had before.
func TestAPurgeGivesItsTimesANewKey(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pl := plan{grid: (&Query{}).grid(), state: ledgerState{marks: []mark{newMark(root, 0)}}}
		at := rapid.Int64().Draw(t, "at")
		keyAt := func() string { return pl.segments(series.Range{Start: at, End: at})[0].key }
		had := map[string]bool{keyAt(): true}
		for range 30 {
			r := drawRange(t)
			for _, n := range cover(r) {
				pl.state.marks = withMark(pl.state.marks, newMark(n, 1))
			}
			for len(pl.state.marks) > maxMarks {
				pl.state.marks = withMark(pl.state.marks, newMark(crowded(pl.state.marks), 1))
			}
			require.False(t, r.Contains(at) && had[keyAt()])
			had[keyAt()] = true
			for _, seg := range pl.segments(series.All()) {
				require.True(t, !seg.Contains(at) || seg.key == keyAt())
			}
		}
	})
}

func TestFramesSurviveASpool(t *testing.T) {
	cell := rapid.OneOf(
		rapid.Just(series.Value{}), rapid.Map(rapid.Int64(), series.Int), rapid.Map(rapid.Float64(), series.Float),
		rapid.Map(rapid.String(), series.String), rapid.Just(series.String(strings.Repeat("long", recordText/8))),
	)
	dir := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		var f series.Frame
		for range rapid.IntRange(0, 5).Draw(t, "series") {
			value := rapid.SampledFrom([]string{"", "a", "a\x00", strings.Repeat("é", 300)}).Draw(t, "tag")
			s := series.New(rapid.StringN(0, 1, -1).Draw(t, "name"), []series.Tag{{Key: "k", Value: value}}, "x", "y")
			for _, at := range rapid.SliceOf(rapid.Int64()).Draw(t, "times") {
				s.AppendRow(at, cell.Draw(t, "x"), series.Bool(true))
			}
			f.Series = append(f.Series, s)
		}
		f.Normalize()
		p := &Proxy{held: &budget{limit: rapid.SampledFrom([]int64{0, 4 * chunkBytes, 1 << 30}).Draw(t, "memory")}, cfg: Config{SpoolDir: dir}}
		s := p.newSpool(math.MaxInt64)
		defer s.close()
		whole, err := spoolFrame(s, series.All(), f)
		require.NoError(t, err)
		a := &Answer{Missing: []series.Range{series.All()}}
		middle := drawRange(t)
		a.take(memoryRun(middle, encodeFrame(f.Slice(middle))))
		a.take(whole)
		a.seal()
		rest := f.Series
		require.NoError(t, a.Each(func(got *series.Series) error {
			want := &rest[0]
			require.Zero(t, series.Compare(want, got))
			require.Equal(t, want.Times, got.Times)
			for row := range want.Times {
				require.True(t, want.Columns[0].Value(row) == got.Columns[0].Value(row) && got.Columns[1].Value(row).Bool())
			}
			rest = rest[1:]
			return nil
		}))
		require.Empty(t, rest)
	})
}

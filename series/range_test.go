package series

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

// The model is a set of 64 times, as bits. It is placed at either end of int64, and around zero.
var origins = []int64{math.MinInt64, -32, math.MaxInt64 - 63}

func anyRange(rng *rand.Rand, origin int64) Range {
	start := rng.Int64N(64)
	return Range{origin + start, origin + min(start+rng.Int64N(12), 63)}
}

func setOf(origin int64, ranges ...Range) (set uint64) {
	for i := range int64(64) {
		for _, r := range ranges {
			if r.Contains(origin + i) {
				set |= 1 << i
			}
		}
	}
	return set
}

func requireApart(t *testing.T, ranges []Range) {
	for i, r := range ranges {
		require.True(t, r.Valid())
		require.True(t, i == 0 || ranges[i-1].End < r.Start && ranges[i-1].End+1 < r.Start, "%v", ranges)
	}
}

func TestRangesAgainstSets(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for i := range 1500 {
		origin := origins[i%len(origins)]
		a, b := anyRange(rng, origin), anyRange(rng, origin)
		shared := setOf(origin, a) & setOf(origin, b)
		require.Equal(t, shared, setOf(origin, a.Intersect(b)))
		require.Equal(t, shared != 0, a.Overlaps(b))
		require.Equal(t, shared != 0, a.Intersect(b).Valid())

		ranges := make([]Range, rng.IntN(8))
		for j := range ranges {
			ranges[j] = anyRange(rng, origin)
		}
		want := setOf(origin, ranges...)
		joined := Join(ranges)
		require.Equal(t, want, setOf(origin, joined...))
		requireApart(t, joined)

		for _, asked := range []Range{a, {origin, origin + 63}} {
			gaps := asked.Gaps(joined)
			require.Equal(t, setOf(origin, asked)&^want, setOf(origin, gaps...))
			requireApart(t, gaps)
		}
	}
}

func TestAllOfTime(t *testing.T) {
	require.Equal(t, uint64(math.MaxUint64), All().Span())
	require.Empty(t, All().Gaps([]Range{All()}))
	require.Equal(t, []Range{All()}, Join([]Range{{0, math.MaxInt64}, {math.MinInt64, -1}, {math.MinInt64, -5}}))
	require.Equal(t, "[-1,2]", Range{-1, 2}.String())
}

package engine

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tscache/tscache/series"
)

// An old range is stored in a full cache and read a few times, all but the first from the block cache.
// Then twice the device streams through.
func TestAnOldHotSpotOutlastsNewData(t *testing.T) {
	const rows, now = 1 << 15, 1_700_000_000
	for policy, survives := range map[string]bool{"adaptive": true, "lru": false} {
		t.Run(policy, func(t *testing.T) {
			r := newRig(t, 16*mib, 1, Config{Policy: policy, Memory: 64 * mib})
			rng := rand.New(rand.NewPCG(1, 2))
			store := func(key string, start int64) (series.Range, series.Frame) {
				s := series.New("", nil, "value")
				for i := range int64(rows) {
					s.AppendRow(start+i, series.Int(int64(rng.Uint64())))
				}
				within, f := span(start, start+rows-1), series.Frame{Series: []series.Series{s}}
				mustSet(t, r.Engine, key, within, f)
				return within, f
			}
			next := int64(now)
			stream := func(mibs int) {
				for i := range 4 * mibs {
					store(fmt.Sprint("new", i%4), next)
					next += rows
					if i%4 == 3 {
						toFlash(t, r.Engine)
					}
				}
			}
			stream(16)
			require.Positive(t, r.Stats().EvictedForSpace)

			old, want := store("hot", now-1e8)
			toFlash(t, r.Engine)
			requireHit(t, r.Engine, "hot", old, want)
			reads := r.Stats().FlashReads
			for range 3 {
				requireHit(t, r.Engine, "hot", old, want)
			}
			require.Equal(t, reads, r.Stats().FlashReads)

			stream(32)
			assert.Equal(t, survives, r.HasRanges("hot"))
			assert.Empty(t, mustGet(t, r.Engine, "new3", span(next-rows, next-1), series.GetOptions{}).Missing, "the newest data")
			requireSound(t, r.Engine)
		})
	}
}

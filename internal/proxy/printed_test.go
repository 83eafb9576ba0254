package proxy

import (
	"fmt"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tscache/tscache/series"
)

func printPoints(times []int64, bits []uint64) (text []byte, ends []uint32) {
	for i := range times {
		text = fmt.Appendf(text, "%d=%d,", times[i], bits[i])
		ends = append(ends, uint32(len(text)))
	}
	return text, ends
}

func printedOf(times []int64, bits []uint64) *Printed {
	text, ends := printPoints(times, bits)
	return NewPrinted(times, bits, ends, text)
}

func evenPoints(from, to int) (times []int64, bits []uint64) {
	for i := from; i < to; i++ {
		times, bits = append(times, int64(i)), append(bits, uint64(i/100))
	}
	return times, bits
}

func TestPrintedTextIsUsedOnlyForEqualPoints(t *testing.T) {
	draw := func(t *rapid.T) ([]int64, []uint64) {
		from := rapid.IntRange(0, 200).Draw(t, "from")
		times, bits := evenPoints(from, from+rapid.IntRange(3, 300).Draw(t, "count"))
		for range rapid.IntRange(0, 2).Draw(t, "changes") {
			if i := rapid.IntRange(0, len(times)-1).Draw(t, "at"); rapid.Bool().Draw(t, "drop") {
				times, bits = slices.Delete(times, i, i+1), slices.Delete(bits, i, i+1)
			} else {
				bits[i] ^= 1 << 63
			}
		}
		return times, bits
	}
	rapid.Check(t, func(t *rapid.T) {
		kept := printedOf(draw(t))
		times, bits := draw(t)
		from, to, text := kept.Match(times, bits)
		want, _ := printPoints(times[from:to], bits[from:to])
		require.Equal(t, string(want), string(text))
	})
}

func TestPrintedTextServesAMovedRange(t *testing.T) {
	kept := printedOf(evenPoints(100, 400))
	for asked, want := range map[[2]int][2]int{{100, 400}: {0, 300}, {110, 410}: {0, 290}, {90, 390}: {10, 300}, {0, 500}: {100, 400}} {
		from, to, _ := kept.Match(evenPoints(asked[0], asked[1]))
		require.Equal(t, want, [2]int{from, to}, asked)
	}
}

func TestPrintedTextIsKeptFromTheSecondSightAndBounded(t *testing.T) {
	prints, text := Prints{newLRU[*Printed](1 << 20), "q"}, printedOf(evenPoints(0, 1000))
	for i := range 200 {
		s := &series.Series{Name: strconv.Itoa(i), Times: text.times}
		_, name := prints.Find(s)
		require.Empty(t, name)
		_, name = prints.Find(s)
		prints.Keep(name, text)
		found, _ := prints.Find(s)
		require.Same(t, text, found)
		found, _ = Prints{prints.table, "other"}.Find(s)
		require.Nil(t, found)
	}
	found, _ := prints.Find(&series.Series{Name: "150", Times: text.times})
	require.Nil(t, found)
}

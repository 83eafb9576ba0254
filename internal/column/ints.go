package column

import (
	"encoding/binary"
	"math"

	"github.com/tscache/tscache/internal/cursor"
)

// The encodings of a list of integers. All arithmetic wraps around.
const (
	intsPacked = iota // the minimum, then bit-packed distances from it
	intsDelta         // the first, then differences as bit-packed multiples of a unit above their minimum
	intsRuns          // the first, then runs of equal differences
)

// appendInts writes values in the encoding that promises to be shortest.
func (e *Encoder) appendInts(dst []byte, values []uint64) []byte {
	if len(values) == 0 {
		return dst
	}
	low, high := int64(values[0]), int64(values[0])
	lowStep, highStep := int64(math.MaxInt64), int64(math.MinInt64)
	runs, prev, prevStep := 1, low, int64(0)
	for _, u := range values[1:] {
		v := int64(u)
		step := v - prev
		low, high = min(low, v), max(high, v)
		lowStep, highStep = min(lowStep, step), max(highStep, step)
		if step != prevStep {
			runs++
		}
		prev, prevStep = v, step
	}
	width := widthOf(uint64(high - low))
	best := packedSize(len(values), width)
	if best > 4 {
		runsSize := runs * (2 + widthOf(uint64(max(highStep, -lowStep)))/7)
		if runsSize < min(best, len(values)/8) {
			return appendRuns(dst, values)
		}
		unit := commonUnit(values, lowStep)
		stepWidth := widthOf(uint64(highStep-lowStep) / unit)
		deltaSize := 4 + packedSize(len(values)-1, stepWidth)
		if runsSize < min(best, deltaSize) {
			return appendRuns(dst, values)
		}
		if deltaSize < best {
			return e.appendDeltas(dst, values, lowStep, unit, stepWidth)
		}
	}
	dst = append(binary.AppendVarint(append(dst, intsPacked), low), byte(width))
	return pack(dst, values, uint64(low), width)
}

// commonUnit returns the greatest divisor of every difference's distance from lowStep.
// It is large for nanosecond times that fall on whole seconds.
func commonUnit(values []uint64, lowStep int64) uint64 {
	var unit uint64
	for i := 1; i < len(values) && unit != 1; i++ {
		for rest := values[i] - values[i-1] - uint64(lowStep); rest != 0 && rest != unit; {
			unit, rest = rest, unit%rest
		}
	}
	return max(unit, 1)
}

func (e *Encoder) appendDeltas(dst []byte, values []uint64, lowStep int64, unit uint64, width int) []byte {
	steps := e.steps[:len(values)-1]
	for i := range steps {
		steps[i] = values[i+1] - values[i] - uint64(lowStep)
	}
	if unit > 1 {
		for i := range steps {
			steps[i] /= unit
		}
	}
	dst = binary.AppendVarint(append(dst, intsDelta), int64(values[0]))
	dst = binary.AppendUvarint(binary.AppendVarint(dst, lowStep), unit)
	return pack(append(dst, byte(width)), steps, 0, width)
}

func appendRuns(dst []byte, values []uint64) []byte {
	dst = binary.AppendVarint(append(dst, intsRuns), int64(values[0]))
	for i := 1; i < len(values); {
		step, start := values[i]-values[i-1], i
		for i++; i < len(values) && values[i]-values[i-1] == step; {
			i++
		}
		dst = cursor.AppendInt(binary.AppendVarint(dst, int64(step)), i-start)
	}
	return dst
}

// readInts consumes a list of n integers and fills out with those from index first on.
func (d *Decoder) readInts(c *cursor.Cursor, n, first int, out []uint64) {
	if n == 0 {
		return
	}
	mode, start := c.Byte(), uint64(c.Varint())
	if mode == intsPacked {
		readPacked(c, n, first, start, out)
		return
	}
	all := out
	if len(out) < n {
		all = d.ints[:n]
	}
	all[0] = start
	switch mode {
	case intsDelta:
		lowStep, unit := uint64(c.Varint()), c.Uvarint()
		steps := all[1:max(1, first+len(out))]
		readPacked(c, n-1, 0, 0, steps)
		for i, step := range steps {
			start += lowStep + step*unit
			steps[i] = start
		}
	case intsRuns:
		for rest := all[1:]; len(rest) > 0; {
			step, count := uint64(c.Varint()), c.Int(len(rest))
			if count == 0 {
				c.Fail()
				return
			}
			for i := range rest[:count] {
				start += step
				rest[i] = start
			}
			rest = rest[count:]
		}
	default:
		c.Fail()
	}
	if len(out) < n {
		copy(out, all[first:])
	}
}

func readPacked(c *cursor.Cursor, n, first int, base uint64, out []uint64) {
	width := int(c.Byte())
	if width > 56 && width != 64 {
		c.Fail()
	}
	// Passing what follows too lets unpack use whole loads up to the last number.
	src := c.Rest()
	if c.Take(packedSize(n, width)); c.Err() == nil {
		unpack(out, src, base, width, first)
	}
}

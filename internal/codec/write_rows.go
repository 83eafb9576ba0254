package codec

import (
	"math"
	"math/bits"

	"github.com/tscache/tscache/series"
)

// smallCells has, for each number below 1,000, a comma and its digits, and in the top byte their length.
var smallCells = func() (table [1000]uint64) {
	for v := range table {
		text := [1 + numberRoom]byte{','}
		n := putUint(text[:], 1, uint64(v))
		table[v] = le.Uint64(text[:])&math.MaxUint32 | uint64(n)<<56
	}
	return table
}()

// timePrinter opens rows. It keeps the text of all but the last four digits of
// a time, which the next rows mostly share.
type timePrinter struct {
	base uint64 // the last time, rounded down to a multiple of 10,000
	text [16]byte
	size int
}

// reach is move, if the printer is not there already.
func (p *timePrinter) reach(t int64) bool { return t >= 0 && uint64(t)-p.base < 1e4 || p.move(t) }

// move readies the printer for t, or returns false for a time that has no leading digits to keep.
func (p *timePrinter) move(t int64) bool {
	if t < 1e4 || t > math.MaxInt64-1e4 {
		return false
	}
	high := uint64(t) / 1e4
	p.base, p.text[0] = high*1e4, '['
	p.size = putUint(p.text[:], 1, high) // at most 15 digits, so the words it stores fit
	return true
}

// noBase is further than 10,000 from every time that is not negative.
const noBase = 1 << 63

// rowRoomFor is the most that a row with no text needs, with what its last word may spoil.
func rowRoomFor(columns int) int {
	const longestNumber = len(",-0.0000012345678901234567")
	return dateRoom + len(`[""],`) + columns*longestNumber + numberRoom
}

func (w *Writer) appendJSONRows(dst []byte, s *series.Series) []byte {
	// Batches of only integers or only floats have loops of their own, which take the usual rows.
	cells, kind := w.cells[:0], series.KindInt
	for i := range s.Columns {
		if c := &s.Columns[i]; (i == 0 || c.Kinds[0] == kind) && uniform(c.Kinds) {
			cells, kind = append(cells, c.Bits), c.Kinds[0]
		}
	}
	if len(cells) < len(s.Columns) || s.RFC3339 {
		kind = series.KindNull
	}
	room, p := rowRoomFor(len(s.Columns)), timePrinter{base: noBase}
	b, at := dst[:cap(dst)], len(dst)
	for row := 0; row < s.Len(); {
		if len(b)-at < room {
			b = withRoom(b[:at], room)
		}
		from := row
		if kind == series.KindInt && p.reach(s.Times[row]) {
			row, at = p.integerRows(b[:len(b)-room+1], at, s.Times, cells, row)
		} else if kind == series.KindFloat && p.reach(s.Times[row]) {
			row, at = p.floatRows(b[:len(b)-room+1], at, s.Times, cells, row)
		}
		if row == from {
			b, at = w.putRow(b, at, s, row, &p)
			row++
		}
	}
	clear(cells)
	w.cells = cells
	return b[:at-1] // every row ends in a comma
}

// integerRows writes rows for as long as they start within b, share the printer's leading digits
// and hold only integers from 0 to 10^8-1. It calls nothing, so its state stays in registers.
func (p *timePrinter) integerRows(b []byte, at int, times []int64, columns [][]uint64, row int) (int, int) {
	for ; row < len(times) && at < len(b); row++ {
		low := uint64(times[row]) - p.base
		if low >= 1e4 {
			break
		}
		*(*[16]byte)(b[at : at+16]) = p.text
		end := at + p.size
		le.PutUint32(b[end:end+4], fourDigits[low])
		end += 4
		for _, column := range columns {
			switch v := column[row]; {
			case v < uint64(len(smallCells)):
				le.PutUint64(b[end:end+8], smallCells[v])
				end += int(smallCells[v] >> 56)
			case v < 1e8:
				out := b[end : end+9]
				out[0] = ','
				end += putTrimmed(out, 1, eightDigits(v))
			default:
				return row, at
			}
		}
		le.PutUint16(b[end:end+2], ']'|','<<8)
		at = end + 2
	}
	return row, at
}

// floatRows is integerRows for floats.
func (p *timePrinter) floatRows(b []byte, at int, times []int64, columns [][]uint64, row int) (int, int) {
	for ; row < len(times) && at < len(b); row++ {
		low := uint64(times[row]) - p.base
		if low >= 1e4 {
			break
		}
		*(*[16]byte)(b[at : at+16]) = p.text
		at += p.size + 4
		le.PutUint32(b[at-4:at], fourDigits[low])
		for _, column := range columns {
			// Most measurements are small and have up to four decimals. No two such
			// decimals share a float, so one that reads back is the shortest.
			f := math.Float64frombits(column[row])
			m := int64(f*1e4 + 0.5)
			if column[row] >= math.Float64bits(float64(len(smallCells))) || float64(m)/1e4 != f {
				b[:cap(b)][at] = ','
				at = putFloat(b[:cap(b)], at+1, f)
				continue
			}
			whole := uint32(m) / 1e4
			cell, decimals := smallCells[whole], fourDigits[uint32(m)-whole*1e4]
			out, n := (*[16]byte)(b[at:at+16]), cell>>56&7
			le.PutUint64(out[:], cell)
			le.PutUint64(out[n:], uint64(decimals)<<8|'.')
			at += int(n) + (bits.Len32(decimals&0x0f0f0f0f|1)+15)>>3
		}
		le.PutUint16(b[at:at+2], ']'|','<<8)
		at += 2
	}
	return row, at
}

// putRow writes any row. Text may make it move to a larger buffer, which it returns.
func (w *Writer) putRow(b []byte, at int, s *series.Series, row int, p *timePrinter) ([]byte, int) {
	switch t := s.Times[row]; {
	case s.RFC3339:
		b[at], b[at+1] = '[', '"'
		at = w.dates.put(b, at+2, t)
		b[at] = '"'
		at++
	case p.reach(t):
		*(*[16]byte)(b[at : at+16]) = p.text
		at += p.size + 4
		le.PutUint32(b[at-4:at], fourDigits[uint64(t)-p.base])
	default:
		b[at] = '['
		at = putInt(b, at+1, t)
	}
	for i := range s.Columns {
		c := &s.Columns[i]
		b[at] = ','
		switch v, kind := c.Bits[row], c.Kinds[row]; {
		case kind == series.KindFloat:
			at = putFloat(b, at+1, math.Float64frombits(v))
		case kind == series.KindInt && v < uint64(len(smallCells)):
			le.PutUint64(b[at:at+8], smallCells[v])
			at += int(smallCells[v] >> 56)
		case kind == series.KindInt:
			at = putInt(b, at+1, int64(v))
		default:
			cell := AppendValue(b[:at+1], c.Value(row))
			b, at = withRoom(cell, rowRoomFor(len(s.Columns))), len(cell)
		}
	}
	le.PutUint16(b[at:at+2], ']'|','<<8)
	return b, at + 2
}

// AppendValue appends a cell as a reply spells it.
func AppendValue(dst []byte, v series.Value) []byte {
	switch v.Kind() {
	case series.KindInt:
		return AppendInt(dst, v.Int())
	case series.KindUint:
		return AppendUint(dst, v.Uint())
	case series.KindFloat:
		return AppendFloat(dst, v.Float())
	case series.KindBool:
		if v.Bool() {
			return append(dst, "true"...)
		}
		return append(dst, "false"...)
	case series.KindString:
		return AppendString(dst, v.Text())
	case series.KindJSON:
		return append(dst, v.Text()...)
	default:
		return append(dst, "null"...)
	}
}

package codec

import (
	"math"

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
	cells := w.cells[:0]
	for i := range s.Columns {
		if c := &s.Columns[i]; c.Kinds[0] == series.KindInt && uniform(c.Kinds) {
			cells = append(cells, c.Bits)
		}
	}
	if len(cells) == len(s.Columns) && !s.RFC3339 {
		dst = appendIntegerRows(dst, s.Times, cells)
	} else {
		dst = w.appendMixedRows(dst, s)
	}
	clear(cells)
	w.cells = cells
	return dst[:len(dst)-1] // every row ends in a comma
}

func appendIntegerRows(dst []byte, times []int64, columns [][]uint64) []byte {
	room, p := rowRoomFor(len(columns)), timePrinter{base: noBase}
	b, at := dst[:cap(dst)], len(dst)
	for row := 0; row < len(times); {
		if len(b)-at < room {
			b = withRoom(b[:at], room)
		}
		from := row
		if t := times[row]; t >= 0 && uint64(t)-p.base < 1e4 || p.move(t) {
			row, at = p.smallRows(b[:len(b)-room+1], at, times, columns, row)
		}
		if row > from {
			continue
		}
		b[at] = '['
		at = putInt(b, at+1, times[row])
		for _, column := range columns {
			b[at] = ','
			at = putInt(b, at+1, int64(column[row]))
		}
		at += copy(b[at:], "],")
		row++
	}
	return b[:at]
}

// smallRows writes rows for as long as they start within b, share the printer's leading digits
// and hold only integers from 0 to 10^8-1. It calls nothing, so its state stays in registers.
func (p *timePrinter) smallRows(b []byte, at int, times []int64, columns [][]uint64, row int) (int, int) {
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

func (w *Writer) appendMixedRows(dst []byte, s *series.Series) []byte {
	room, p := rowRoomFor(len(s.Columns)), timePrinter{base: noBase}
	b, at := dst[:cap(dst)], len(dst)
	for row, t := range s.Times {
		if len(b)-at < room {
			b = withRoom(b[:at], room)
		}
		switch {
		case s.RFC3339:
			b[at], b[at+1] = '[', '"'
			at = w.dates.put(b, at+2, t)
			b[at] = '"'
			at++
		case t >= 0 && uint64(t)-p.base < 1e4 || p.move(t):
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
			switch v := c.Bits[row]; c.Kinds[row] {
			case series.KindFloat:
				end := putDecimal(b, at+1, math.Float64frombits(v))
				if end == 0 {
					end = putOtherFloat(b, at+1, math.Float64frombits(v))
				}
				at = end
			case series.KindInt:
				if v < uint64(len(smallCells)) {
					le.PutUint64(b[at:at+8], smallCells[v])
					at += int(smallCells[v] >> 56)
				} else {
					at = putInt(b, at+1, int64(v))
				}
			default:
				cell := AppendValue(b[:at+1], c.Value(row))
				b, at = withRoom(cell, room), len(cell)
			}
		}
		le.PutUint16(b[at:at+2], ']'|','<<8)
		at += 2
	}
	return b[:at]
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

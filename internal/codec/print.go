package codec

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
	"strconv"
	"unicode/utf8"
)

var le = binary.LittleEndian

// The put functions write at an index and return the index after the text. They
// store whole words, so they need numberRoom bytes and may spoil those past the text.
const numberRoom = 40

// withRoom returns all of dst's capacity, which is at least n bytes past its length.
func withRoom(dst []byte, n int) []byte {
	dst = slices.Grow(dst, n)
	return dst[:cap(dst)]
}

// fourDigits has each number's digits with leading zeros, the first in the low byte.
var fourDigits = func() (table [10000]uint32) {
	for i := range uint32(len(table)) {
		table[i] = i/1000 | i/100%10<<8 | i/10%10<<16 | i%10<<24 | zeros&math.MaxUint32
	}
	return table
}()

// eightDigits is fourDigits for v below 10^8.
func eightDigits(v uint64) uint64 {
	high := uint32(v) / 1e4
	return uint64(fourDigits[high]) | uint64(fourDigits[uint32(v)-high*1e4])<<32
}

func trailingZeroDigits(word uint64) int { return bits.LeadingZeros64(word^zeros) / 8 }

// putTrimmed writes the result of eightDigits without its leading zeros.
func putTrimmed(b []byte, at int, word uint64) int {
	skip := bits.TrailingZeros64(word^zeros|1<<56) &^ 7
	le.PutUint64(b[at:], word>>(skip&63))
	return at + 8 - skip/8
}

func putUint(b []byte, at int, v uint64) int {
	if v < 1e8 {
		return putTrimmed(b, at, eightDigits(v))
	}
	high := v / 1e8
	if high < 1e8 {
		at = putTrimmed(b, at, eightDigits(high))
	} else {
		at = putTrimmed(b, at, eightDigits(high/1e8))
		le.PutUint64(b[at:], eightDigits(high%1e8))
		at += 8
	}
	le.PutUint64(b[at:], eightDigits(v-high*1e8))
	return at + 8
}

func putInt(b []byte, at int, v int64) int {
	if v < 0 {
		b[at] = '-'
		return putUint(b, at+1, -uint64(v))
	}
	return putUint(b, at, uint64(v))
}

// putShortDecimal writes f with a point and at least one decimal, if 15 digits are
// enough to give it back, and otherwise returns 0. No two such decimals share a
// float64, so the one found is the shortest, which is what strconv prints.
func putShortDecimal(b []byte, at int, f float64) int {
	b[at] = '-'
	at += int(math.Float64bits(f) >> 63)
	f = math.Abs(f)
	var whole, fraction, tail uint64 // fraction has eight decimals, and tail four more
	if m, ok := scaled(f, 1e8); ok {
		whole, fraction = m/1e8, m%1e8
	} else if m, ok = scaled(f, 1e12); ok {
		whole, fraction, tail = m/1e12, m/1e4%1e8, m%1e4
	} else if m, ok = scaled(f, 1e3); ok {
		whole, fraction = m/1e3, m%1e3*1e5
	} else if whole, ok = scaled(f, 1); !ok {
		return 0
	}
	if whole < 1e4 {
		at = putTrimmed(b, at, uint64(fourDigits[whole])<<32|zeros>>32)
	} else {
		at = putUint(b, at, whole)
	}
	out, word := (*[17]byte)(b[at:]), eightDigits(fraction)
	out[0] = '.'
	le.PutUint64(out[1:], word)
	if tail == 0 {
		return at + 9 - min(trailingZeroDigits(word), 7)
	}
	word = eightDigits(tail * 1e4)
	le.PutUint64(out[9:], word)
	return at + 17 - trailingZeroDigits(word)
}

// scaled returns the integer m below 10^15 for which m/scale rounds to f, if there is one.
func scaled(f, scale float64) (uint64, bool) {
	x := f * scale
	m := int64(x + 0.5)
	return uint64(m), x < 1e15 && float64(m)/scale == f
}

func putFloat(b []byte, at int, f float64) int {
	size := math.Abs(f)
	if size >= 1e-6 || f == 0 {
		if end := putShortDecimal(b, at, f); end > 0 {
			return end
		}
	}
	switch {
	case math.IsNaN(f) || math.IsInf(f, 0):
		return len(append(strconv.AppendFloat(append(b[:at], '"'), f, 'g', -1, 64), '"'))
	case size < 1e-6 || size >= 1e21:
		return len(strconv.AppendFloat(b[:at], f, 'e', -1, 64))
	case f == math.Trunc(f):
		return len(append(strconv.AppendFloat(b[:at], f, 'f', -1, 64), ".0"...))
	}
	return len(strconv.AppendFloat(b[:at], f, 'f', -1, 64))
}

// AppendInt is a faster strconv.AppendInt in base 10. Like the other appenders
// it may write to dst's capacity past the result.
func AppendInt(dst []byte, v int64) []byte {
	b := withRoom(dst, numberRoom)
	return b[:putInt(b, len(dst), v)]
}

// AppendUint is a faster strconv.AppendUint in base 10.
func AppendUint(dst []byte, v uint64) []byte {
	b := withRoom(dst, numberRoom)
	return b[:putUint(b, len(dst), v)]
}

// AppendFloat appends f as a reply spells it: with a fraction or an exponent, so
// that it stays a float, and NaN and the infinities as strings.
func AppendFloat(dst []byte, f float64) []byte {
	b := withRoom(dst, numberRoom)
	return b[:putFloat(b, len(dst), f)]
}

// AppendDecimal is a faster strconv.AppendFloat(dst, f, 'f', -1, 64).
func AppendDecimal(dst []byte, f float64) []byte {
	b := withRoom(dst, numberRoom)
	end := putShortDecimal(b, len(dst), f)
	if end == 0 {
		return strconv.AppendFloat(b[:len(dst)], f, 'f', -1, 64)
	}
	if b[end-1] == '0' {
		end -= len(".0")
	}
	return b[:end]
}

var shortEscapes = [128]byte{'"': '"', '\\': '\\', '\n': 'n', '\r': 'r', '\t': 't'}

// AppendString appends s as a JSON string. Bytes that are not UTF-8 become U+FFFD.
func AppendString(dst []byte, s string) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	from := 0
	for i := 0; i < len(s); {
		c := s[i]
		if plain[c] {
			i++
			continue
		}
		if _, size := utf8.DecodeRuneInString(s[i:]); size > 1 {
			i += size
			continue
		}
		switch dst = append(dst, s[from:i]...); {
		case c >= utf8.RuneSelf:
			dst = append(dst, `\ufffd`...)
		case shortEscapes[c] != 0:
			dst = append(dst, '\\', shortEscapes[c])
		default:
			dst = append(dst, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		}
		i++
		from = i
	}
	return append(append(dst, s[from:]...), '"')
}

package codec

import (
	"math"
	"math/bits"
)

// window is a stretch of input in which a word can be read at any one-byte index, with no check of bounds.
type window [256 + 8]byte

func (w *window) word(at uint8) uint64 { return le.Uint64(w[at:]) }

// leastOf has the least integer of each length. Comparing with it finds both a leading zero and no digit at all.
var leastOf = [...]uint32{math.MaxUint32, 0, 10, 100, 1e3, 1e4, 1e5, 1e6, math.MaxUint32}

// integerRows is the short way through the commonest rows: a time and unsigned
// integers below 10^7, with at most one space after each comma. It stops before
// the first row that is anything else, and returns that row and its position.
func (t *table) integerRows(data []byte, pos, row int) (int, int) {
	const longestCell = len(", 1234567")
	times, cells := t.Times, t.bits
	for ; row < len(times) && pos+len(window{}) <= len(data); row++ {
		start := pos
		w := (*window)(data[start : start+len(window{})])
		v, p := w.time()
		if p == 0 {
			break
		}
		times[row] = v
		for at := row; uint(at) < uint(len(cells)); at += len(times) {
			if int(p) > math.MaxUint8-longestCell {
				if start += int(p); start+len(window{}) > len(data) {
					return row, pos
				}
				w, p = (*window)(data[start:]), 0
			}
			word := w.word(p)
			if byte(word) != ',' {
				return row, pos
			}
			if word, p = word>>8, p+1; byte(word) == ' ' {
				word, p = word>>8, p+1
			}
			// Up to three digits take half the arithmetic.
			x := uint32(word) ^ zeros>>32
			var n uint
			if stop := (x + 0x76767676 | x) & 0x80808080; stop != 0 {
				n = uint(bits.TrailingZeros32(stop))
				x = x << ((39 - n) & 31) * (10<<8 + 1) >> 8 & 0x00ff00ff * (100<<16 + 1) >> 16
				n /= 8
			} else {
				word = w.word(p)
				n = leadingDigits(word)
				x = uint32(digitsValue(word, n))
			}
			if x < leastOf[n] {
				return row, pos
			}
			cells[at], p = uint64(x), p+uint8(n)
		}
		if uint16(w.word(p)) != ']'|','<<8 {
			break
		}
		pos = start + int(p) + 2
	}
	return row, pos
}

// time reads the bracket and the time that a row starts with. It returns the index after them, or 0.
func (w *window) time() (int64, uint8) {
	first := uint8(1)
	if w[0] == ' ' {
		first++
	}
	word := w.word(first)
	n := leadingDigits(word)
	if w[first-1] != '[' || byte(word) == '0' || n == 0 {
		return 0, 0
	}
	v, p := digitsValue(word, n), first+uint8(n)
	for n == 8 && p-first < safeDigits {
		word = w.word(p)
		if n = leadingDigits(word); n > 0 {
			v, p = v*powers[n]+digitsValue(word, n), p+uint8(n)
		}
	}
	if p-first > safeDigits || int64(v) < 0 {
		return 0, 0
	}
	return int64(v), p
}

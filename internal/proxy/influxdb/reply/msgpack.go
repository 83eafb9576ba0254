package reply

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/tscache/tscache/series"
)

// packEncoder writes MessagePack, which InfluxDB's Python client asks for.
type packEncoder struct{ *output }

// lengthCodes are the first bytes of a kind of value, by the width of its length.
type lengthCodes struct {
	inline, maxInline, bits8, bits16, bits32 byte
}

var (
	mapCodes    = lengthCodes{0x80, 15, 0, 0xde, 0xdf}
	arrayCodes  = lengthCodes{0x90, 15, 0, 0xdc, 0xdd}
	stringCodes = lengthCodes{0xa0, 31, 0xd9, 0xda, 0xdb}
)

const (
	packNil     = 0xc0
	packFalse   = 0xc2
	packTrue    = 0xc3
	packExt8    = 0xc7
	packFloat64 = 0xcb
	packInt8    = 0xd0 // followed by those of 16, 32 and 64 bits
	// timeExtension is InfluxDB's own: 8 bytes of seconds and 4 of nanoseconds.
	timeExtension = 5
)

func (e packEncoder) begin(codes lengthCodes, n int) {
	switch {
	case n <= int(codes.maxInline):
		e.buf = append(e.buf, codes.inline|byte(n))
	case n <= math.MaxUint8 && codes.bits8 != 0:
		e.buf = append(e.buf, codes.bits8, byte(n))
	case n <= math.MaxUint16:
		e.buf = binary.BigEndian.AppendUint16(append(e.buf, codes.bits16), uint16(n))
	default:
		e.buf = binary.BigEndian.AppendUint32(append(e.buf, codes.bits32), uint32(n))
	}
}

func (e packEncoder) text(texts ...string) {
	for _, s := range texts {
		e.begin(stringCodes, len(s))
		e.buf = append(e.buf, s...)
	}
}

func (e packEncoder) integer(v int64) {
	switch {
	case v >= -32 && v <= math.MaxInt8:
		e.buf = append(e.buf, byte(v))
	case v == int64(int8(v)):
		e.buf = append(e.buf, packInt8, byte(v))
	case v == int64(int16(v)):
		e.buf = binary.BigEndian.AppendUint16(append(e.buf, packInt8+1), uint16(v))
	case v == int64(int32(v)):
		e.buf = binary.BigEndian.AppendUint32(append(e.buf, packInt8+2), uint32(v))
	default:
		e.buf = binary.BigEndian.AppendUint64(append(e.buf, packInt8+3), uint64(v))
	}
}

func count(present ...bool) (n int) {
	for _, is := range present {
		if is {
			n++
		}
	}
	return n
}

func (e packEncoder) reply(results []result) {
	e.begin(mapCodes, 1)
	e.text("results")
	e.begin(arrayCodes, len(results))
	for _, r := range results {
		e.begin(mapCodes, 2+count(r.partial))
		e.text("statement_id")
		e.integer(int64(r.id))
		e.text("series")
		e.begin(arrayCodes, len(r.spans))
		for _, s := range r.spans {
			e.series(s, r.table.Headers)
		}
		e.mark(r.partial)
	}
}

func (e packEncoder) mark(partial bool) {
	if partial {
		e.text("partial")
		e.buf = append(e.buf, packTrue)
	}
}

func (e packEncoder) series(s span, headers []string) {
	e.begin(mapCodes, 3+count(len(s.Tags) > 0, s.partial))
	e.text("name", s.Name)
	if len(s.Tags) > 0 {
		e.text("tags")
		e.begin(mapCodes, len(s.Tags))
		for _, tag := range s.Tags {
			e.text(tag.Key, tag.Value)
		}
	}
	e.text("columns")
	e.begin(arrayCodes, len(headers))
	e.text(headers...)
	e.text("values")
	e.begin(arrayCodes, s.to-s.from)
	for row := s.from; row < s.to && e.next(); row++ {
		e.begin(arrayCodes, len(headers))
		e.time(s.Times[row])
		for i := range s.Columns {
			e.cell(s.Columns[i].Value(row))
		}
	}
	e.mark(s.partial)
}

func (e packEncoder) time(nanos int64) {
	if e.epoch != 0 {
		e.integer(nanos / e.epoch)
		return
	}
	t := time.Unix(0, nanos)
	e.buf = binary.BigEndian.AppendUint64(append(e.buf, packExt8, 12, timeExtension), uint64(t.Unix()))
	e.buf = binary.BigEndian.AppendUint32(e.buf, uint32(t.Nanosecond()))
}

func (e packEncoder) cell(v series.Value) {
	switch kind := v.Kind(); {
	case kind == series.KindFloat && !math.IsNaN(v.Float()):
		e.buf = binary.BigEndian.AppendUint64(append(e.buf, packFloat64), math.Float64bits(v.Float()))
	case kind == series.KindInt:
		e.integer(v.Int())
	case kind == series.KindString:
		e.text(v.Text())
	case kind == series.KindBool && v.Bool():
		e.buf = append(e.buf, packTrue)
	case kind == series.KindBool:
		e.buf = append(e.buf, packFalse)
	default:
		e.buf = append(e.buf, packNil)
	}
}

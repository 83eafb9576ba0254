package prometheus

import (
	"io"
	"slices"
	"sync"

	"github.com/prometheus/common/model"

	"github.com/tscache/tscache/internal/codec"
	"github.com/tscache/tscache/internal/proxy"
	"github.com/tscache/tscache/series"
)

const (
	flushAt = 64 << 10
	// pointRoom is more than a time, a float and what their printers may write past them.
	pointRoom = 128
)

// matrixWriter prints a reply as Prometheus would.
type matrixWriter struct {
	out  io.Writer
	err  error
	buf  []byte
	memo *floatMemo
	steps
	// openings has `[time,"` for each step, once a series has needed it.
	openings []word
}

var writers = sync.Pool{New: func() any { return &matrixWriter{buf: make([]byte, 0, flushAt+pointRoom)} }}

func (k *Kind) writeMatrix(out io.Writer, answer *proxy.Answer, on steps) error {
	w := writers.Get().(*matrixWriter)
	*w = matrixWriter{out: out, buf: w.buf[:0], steps: on, openings: append(w.openings[:0], make([]word, on.count())...)}
	defer func() {
		w.out, w.memo = nil, nil
		writers.Put(w)
	}()
	select {
	case w.memo = <-k.memos:
		if w.memo == nil {
			w.memo = new(floatMemo)
		}
		defer func() { k.memos <- w.memo }()
	default:
	}
	w.buf = append(w.buf, `{"status":"success","data":{"resultType":"matrix","result":[`...)
	separator := ""
	err := answer.Each(func(s *series.Series) error {
		w.buf, separator = append(w.buf, separator...), ","
		w.series(s)
		return w.err
	})
	if err != nil {
		return err
	}
	w.buf = append(w.buf, "]}}"...)
	w.flush()
	return w.err
}

func (w *matrixWriter) flush() {
	if w.err == nil {
		_, w.err = w.out.Write(w.buf)
	}
	w.buf = w.buf[:0]
}

func (w *matrixWriter) series(s *series.Series) {
	w.buf = append(w.buf, `{"metric":{`...)
	tags := s.Tags
	if s.Name != "" {
		tags = append([]series.Tag{{Key: model.MetricNameLabel, Value: s.Name}}, tags...)
	}
	for i, t := range tags {
		if i > 0 {
			w.buf = append(w.buf, ',')
		}
		w.buf = codec.AppendString(append(codec.AppendString(w.buf, t.Key), ':'), t.Value)
	}
	w.buf = append(w.buf, '}')
	if cells := &s.Columns[0]; len(cells.Text) == 0 {
		w.floats(s.Times, cells.Bits)
	} else {
		w.mixed(`,"values":[`, s, false)
		w.mixed(`,"histograms":[`, s, true)
	}
	w.buf = append(w.buf, '}')
}

// floats prints the usual series, in which every cell is a float.
func (w *matrixWriter) floats(times []int64, values []uint64) {
	w.buf = slices.Grow(append(w.buf, `,"values":[`...), pointRoom)
	b, at := w.buf[:cap(w.buf)], len(w.buf)
	index, expected := 0, w.first
	for i, t := range times {
		if at >= flushAt {
			w.buf = b[:at]
			w.flush()
			at = 0
		}
		if t != expected {
			index = int((t - w.first) / w.step)
		}
		opening := &w.openings[index]
		if opening.size == 0 {
			opening.set(append(appendTime(append(b[at:at], '['), t), ',', '"'))
		}
		*(*[23]byte)(b[at:]) = opening.text
		at = w.memo.put(b, at+int(opening.size), values[i])
		at += copy(b[at:], `"],`)
		index, expected = index+1, t+w.step
	}
	b[at-1] = ']'
	w.buf = b[:at]
}

// mixed prints either the histograms of a series or its other cells, if it has any.
func (w *matrixWriter) mixed(opening string, s *series.Series, histograms bool) {
	closing := ""
	for i, t := range s.Times {
		v := s.Columns[0].Value(i)
		if (v.Kind() == series.KindJSON) != histograms {
			continue
		}
		w.buf = append(appendTime(append(append(w.buf, opening...), '['), t), ',')
		switch v.Kind() {
		case series.KindJSON:
			w.buf = append(w.buf, v.Text()...)
		case series.KindString:
			w.buf = codec.AppendString(w.buf, v.Text())
		default:
			w.buf = append(appendFloat(append(w.buf, '"'), v.Float()), '"')
		}
		w.buf, opening, closing = append(w.buf, ']'), ",", "]"
		if len(w.buf) >= flushAt {
			w.flush()
		}
	}
	w.buf = append(w.buf, closing...)
}

package proxy

import (
	"bytes"
	"encoding/binary"
	"io"
	"sync"
	"unsafe"

	"github.com/tscache/tscache/series"
)

// run is the whole answer for a range, as records in the order of series and then time.
// Runs never leave the process, so their form is made for speed and is not checked on reading.
//
// A record is the lengths of its identity and its body (4 bytes each), its first and last time
// (8 each), the identity (name, then tag keys and values), and the body (times, then columns).
type run struct {
	series.Range
	data     io.ReaderAt
	from, to int64
}

const (
	recordPrefix = 24
	// recordCells and recordText end a record, so that a reader's buffers stay small.
	recordCells = 8192
	recordText  = 256 << 10
)

var le = binary.LittleEndian

var scratch = sync.Pool{New: func() any { return new([]byte) }}

// spoolRun writes the batches that each yields to the end of s.
func spoolRun(s *spool, r series.Range, each func(func(*series.Series) error) error) (run, error) {
	out := run{Range: r, data: s, from: s.size}
	buf := scratch.Get().(*[]byte)
	defer scratch.Put(buf)
	err := each(func(batch *series.Series) error {
		for from := 0; from < batch.Len(); {
			to := recordEnd(batch, from)
			*buf = appendRecord((*buf)[:0], batch, from, to)
			if _, err := s.Write(*buf); err != nil {
				return err
			}
			from = to
		}
		return nil
	})
	out.to = s.size
	return out, err
}

// spoolFrame writes a normal frame to the end of s.
func spoolFrame(s *spool, r series.Range, f series.Frame) (run, error) {
	return spoolRun(s, r, func(write func(*series.Series) error) error {
		for i := range f.Series {
			if err := write(&f.Series[i]); err != nil {
				return err
			}
		}
		return nil
	})
}

// encodeFrame returns the records of a normal frame.
func encodeFrame(f series.Frame) []byte {
	var b []byte
	for i := range f.Series {
		for s, from := &f.Series[i], 0; from < s.Len(); {
			to := recordEnd(s, from)
			b, from = appendRecord(b, s, from, to), to
		}
	}
	return b
}

func memoryRun(r series.Range, records []byte) run {
	return run{Range: r, data: bytes.NewReader(records), to: int64(len(records))}
}

func recordEnd(s *series.Series, from int) int {
	to := min(s.Len(), from+1+recordCells/(1+len(s.Columns)))
	for i := range s.Columns {
		c := &s.Columns[i]
		for row, text := from, 0; row < to && len(c.Text) > 0; row++ {
			if text += len(c.Value(row).Text()); text > recordText {
				to = row + 1
			}
		}
	}
	return to
}

func appendText(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

func appendIdentity(b []byte, s *series.Series) []byte {
	b = appendText(b, s.Name)
	for _, t := range s.Tags {
		b = appendText(appendText(b, t.Key), t.Value)
	}
	return b
}

func appendRecord(b []byte, s *series.Series, from, to int) []byte {
	times := s.Times[from:to]
	start := len(b)
	b = le.AppendUint64(le.AppendUint64(le.AppendUint64(b, 0), uint64(times[0])), uint64(times[len(times)-1]))
	b = appendIdentity(b, s)
	body := len(b)
	b = appendTimes(appendFlag(b, s.RFC3339), times)
	b = binary.AppendUvarint(b, uint64(len(s.Columns)))
	for i := range s.Columns {
		b = appendColumn(b, &s.Columns[i], from, to)
	}
	le.PutUint32(b[start:], uint32(body-start-recordPrefix))
	le.PutUint32(b[start+4:], uint32(len(b)-body))
	return b
}

// bytesOf returns the memory of numbers, which is copied and compared many times faster than they are one by one.
func bytesOf[T series.Kind | int64 | uint64](numbers []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(numbers))), len(numbers)*int(unsafe.Sizeof(T(0))))
}

func appendFlag(b []byte, set bool) []byte {
	if set {
		return append(b, 1)
	}
	return append(b, 0)
}

// appendTimes writes the number of rows, then each distance between rows with how often it repeats.
func appendTimes(b []byte, times []int64) []byte {
	b = binary.AppendUvarint(b, uint64(len(times)))
	for i := 1; i < len(times); {
		delta, first := times[i]-times[i-1], i
		for i++; i < len(times) && times[i]-times[i-1] == delta; {
			i++
		}
		b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(delta)), uint64(i-first))
	}
	return b
}

func appendColumn(b []byte, c *series.Column, from, to int) []byte {
	kinds := c.Kinds[from:to]
	uniform := bytes.Equal(bytesOf(kinds[1:]), bytesOf(kinds[:len(kinds)-1]))
	b = appendFlag(appendFlag(appendText(b, c.Name), uniform), len(c.Text) > 0)
	if uniform {
		kinds = kinds[:1]
	}
	for _, k := range kinds {
		b = append(b, byte(k))
	}
	b = append(b, bytesOf(c.Bits[from:to])...)
	for row := from; row < to && len(c.Text) > 0; row++ {
		if c.Kinds[row].IsText() {
			b = appendText(b, c.Text[c.Bits[row]])
		}
	}
	return b
}

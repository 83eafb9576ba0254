package proxy

import (
	"bytes"
	"cmp"
	"slices"
	"sync"

	"github.com/tscache/tscache/series"
)

// Answer is the rows of a query. All of them are at hand, in memory or in a
// temporary file, so it can be read any number of times. It lasts until its request ends.
type Answer struct {
	// Range is the query's range, widened to whole cells.
	Range series.Range
	// Missing lists what Lookup did not find. Read leaves nothing missing.
	Missing []series.Range
	// Fetched lists the parts that came from the origin for this request.
	Fetched []series.Range

	request *Request
	key     string
	runs    []run // disjoint, and in time order once the answer is handed out
	size    int64
}

// take lets a run answer those of the missing ranges that it covers, and reports whether there were any.
func (a *Answer) take(r run) bool {
	before := len(a.runs)
	for _, gap := range a.Missing {
		if gap.Overlaps(r.Range) {
			part := r
			part.Range = gap.Intersect(r.Range)
			a.runs = append(a.runs, part)
		}
	}
	if len(a.runs) == before {
		return false
	}
	a.Missing = subtract(a.Missing, r.Range)
	a.size += r.to - r.from
	return true
}

func (a *Answer) seal() {
	slices.SortFunc(a.runs, func(x, y run) int { return cmp.Compare(x.Start, y.Start) })
}

// subtract returns the parts of ranges that are in none of cuts. Both are sorted and disjoint.
func subtract(ranges []series.Range, cuts ...series.Range) []series.Range {
	var out []series.Range
	for _, r := range ranges {
		out = append(out, r.Gaps(cuts)...)
	}
	return out
}

// Size returns the bytes that the rows take, at about 8 a value.
func (a *Answer) Size() int64 { return a.size }

var batches = sync.Pool{New: func() any { return new(series.Series) }}

// EachBatch yields the series in the order of series.Compare, each in one or more batches in time
// order, with first set on its first. Batches are small and never empty, and each has the columns of
// the frame that it came from. The batch is reused after fn returns; its name, tags and strings are not.
func (a *Answer) EachBatch(fn func(s *series.Series, first bool) error) error {
	cursors := make([]cursor, len(a.runs))
	for i, r := range a.runs {
		cursors[i].run = r
		if err := cursors[i].next(); err != nil {
			return err
		}
	}
	batch, buf := batches.Get().(*series.Series), scratch.Get().(*[]byte)
	defer batches.Put(batch)
	defer scratch.Put(buf)
	var identity []byte
	for {
		least := leastIdentity(cursors)
		if least == nil {
			return nil
		}
		identity = append(identity[:0], least...)
		batch.Name, batch.Tags = decodeIdentity(identity)
		first := true
		for i := range cursors {
			for c := &cursors[i]; bytes.Equal(c.identity, identity); {
				if err := c.read(batch, buf); err != nil {
					return err
				}
				if rows := batch.Slice(c.Range); rows.Len() > 0 {
					if err := fn(&rows, first); err != nil {
						return err
					}
					first = false
				}
				if err := c.next(); err != nil {
					return err
				}
			}
		}
	}
}

func leastIdentity(cursors []cursor) (least []byte) {
	for i := range cursors {
		if id := cursors[i].identity; id != nil && (least == nil || compareIdentities(id, least) < 0) {
			least = id
		}
	}
	return least
}

// Each yields whole series, in order, with the union of their batches' columns. It holds one series
// in memory, so where a series has no bound, use EachBatch. The series is reused after fn returns.
func (a *Answer) Each(fn func(s *series.Series) error) error {
	whole := batches.Get().(*series.Series)
	defer batches.Put(whole)
	whole.Times = whole.Times[:0]
	err := a.EachBatch(func(s *series.Series, first bool) error {
		if first {
			if whole.Len() > 0 {
				if err := fn(whole); err != nil {
					return err
				}
			}
			whole.Name, whole.Tags, whole.Times = s.Name, s.Tags, whole.Times[:0]
			whole.Columns = resize(whole.Columns, len(s.Columns))
			for i := range whole.Columns {
				whole.Columns[i].Name = s.Columns[i].Name
				whole.Columns[i].Reset()
			}
		}
		whole.Append(s)
		return nil
	})
	if err != nil || whole.Len() == 0 {
		return err
	}
	return fn(whole)
}

// Frame returns all rows as a normal frame that the caller owns. Its memory is
// held until the request ends; ErrTooLarge says that there is not enough.
func (a *Answer) Frame() (series.Frame, error) {
	var f series.Frame
	err := a.EachBatch(func(s *series.Series, first bool) error {
		if first {
			f.Series = append(f.Series, series.Series{Name: s.Name, Tags: s.Tags})
		}
		if err := a.request.Hold(seriesBytes(s) * 3 / 2); err != nil { // slices grow ahead of their use
			return err
		}
		f.Series[len(f.Series)-1].Append(s)
		return nil
	})
	if err != nil {
		return series.Frame{}, err
	}
	return f, nil
}

func seriesBytes(s *series.Series) int64 {
	n := 128 + 64*len(s.Tags) + s.Len()*(8+9*len(s.Columns))
	for i := range s.Columns {
		for _, text := range s.Columns[i].Text {
			n += 16 + len(text)
		}
	}
	return int64(n)
}

func frameBytes(f series.Frame) (n int64) {
	for i := range f.Series {
		n += seriesBytes(&f.Series[i])
	}
	return n
}

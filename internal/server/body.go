package server

import (
	"errors"
	"sync"

	"github.com/tscache/tscache/internal/codec"
	"github.com/tscache/tscache/internal/engine"
	"github.com/tscache/tscache/internal/protocol"
	"github.com/tscache/tscache/series"
)

// errOutgrown says that a body needs more memory than it was given.
var errOutgrown = errors.New("the reply has outgrown its memory")

// gapBytes is the most that one missing range adds to a body.
const gapBytes = len("[-9223372036854775808,-9223372036854775808],")

// A body encodes the value of one range read into the connection's output.
type body struct {
	c     *conn
	view  *engine.View
	r     series.Range
	query protocol.Query
	// estimate is roughly the size of the rows that are read.
	estimate int64
	// rolled is the result of the roll-up, once that has run.
	rolled series.Frame

	// Whenever the output is longer than mark, full is called to empty it or to fail.
	mark int
	full func() error

	writer  codec.Writer
	piece   series.Series
	onBatch func(s *series.Series, first bool) error
}

var bodies = sync.Pool{New: func() any {
	b := new(body)
	b.onBatch = b.addBatch
	return b
}}

func newBody(c *conn, view *engine.View, r series.Range, query *protocol.Query) *body {
	b := bodies.Get().(*body)
	b.c, b.view, b.r, b.query, b.estimate = c, view, r, *query, view.EstimatedBytes
	if query.NoRows {
		b.query.Step, b.estimate = 0, 0
	}
	return b
}

func (b *body) release() {
	*b = body{writer: b.writer, onBatch: b.onBatch}
	bodies.Put(b)
}

// addSmall builds a small value in one pass, behind the replies that are pending.
func (b *body) addSmall(head *protocol.Value) error {
	if b.estimate+int64(len(b.view.Missing)*gapBytes) > small {
		return errOutgrown
	}
	if err := b.rollUp(smallFrame / 2); err != nil {
		return err
	}
	c := b.c
	c.reserve(outputSize)
	start := len(c.out)
	if err := b.encode(start+small+small/4, func() error { return errOutgrown }); err != nil {
		c.out = c.out[:start]
		return err
	}
	return c.wrap(start, head)
}

// rollUp runs the query's roll-up, if it has one, in that much memory.
func (b *body) rollUp(limit int64) error {
	if b.query.Step == 0 {
		return nil
	}
	agg, err := series.ParseAgg(b.query.Agg)
	if err != nil {
		return clientErrorf("%v", err)
	}
	rollup, err := series.NewRollup(series.RollupOptions{Step: b.query.Step, Agg: agg, By: b.query.By})
	if err != nil {
		return clientErrorf("%v", err)
	}
	err = b.view.Each(b.c.s.ctx, func(s *series.Series, first bool) error {
		return b.inPieces(s, first, func(s *series.Series, _ bool) error {
			if err := rollup.Add(s); err != nil {
				return clientErrorf("%v", err)
			}
			if rollup.Size() > limit {
				return errOutgrown
			}
			return nil
		})
	})
	if err == nil {
		b.rolled = rollup.Frame()
	}
	return err
}

// encode appends the whole body to the output. Each run gives the same bytes.
func (b *body) encode(mark int, full func() error) (err error) {
	b.mark, b.full = mark, full
	format := codec.JSON
	if b.query.Binary {
		format = codec.Binary
	}
	b.c.out = b.writer.Begin(b.c.out, format, b.r, b.view.Missing)
	if b.query.Step == 0 && !b.query.NoRows {
		err = b.view.Each(b.c.s.ctx, b.onBatch)
	}
	for i := 0; i < len(b.rolled.Series) && err == nil; i++ {
		err = b.addBatch(&b.rolled.Series[i], true)
	}
	// The last piece would keep the engine's batch alive while the reply is parked.
	b.c.out, b.piece = b.writer.End(b.c.out), series.Series{}
	return err
}

func (b *body) addBatch(s *series.Series, first bool) error { return b.inPieces(s, first, b.addPiece) }

func (b *body) addPiece(s *series.Series, first bool) error {
	if b.c.out = b.writer.Batch(b.c.out, s, first); len(b.c.out) > b.mark {
		return b.full()
	}
	return nil
}

// inPieces cuts a batch so that no piece prints to much, however often it repeats a long text.
func (b *body) inPieces(s *series.Series, first bool, fn func(s *series.Series, first bool) error) error {
	for from := 0; from < s.Len(); {
		to := pieceEnd(s, from)
		if to-from == s.Len() {
			return fn(s, first)
		}
		columns := b.piece.Columns[:0]
		for _, c := range s.Columns {
			c.Kinds, c.Bits = c.Kinds[from:to], c.Bits[from:to]
			columns = append(columns, c)
		}
		b.piece = *s
		b.piece.Times, b.piece.Columns = s.Times[from:to], columns
		if err := fn(&b.piece, first && from == 0); err != nil {
			return err
		}
		from = to
	}
	return nil
}

func pieceEnd(s *series.Series, from int) int {
	const cells, text = 4096, 16 << 10
	to := min(s.Len(), from+max(cells/(len(s.Columns)+1), 1))
	hasText := false
	for i := range s.Columns {
		hasText = hasText || len(s.Columns[i].Text) > 0
	}
	for row, size := from, 0; hasText && row < to; row++ {
		for i := range s.Columns {
			if c := &s.Columns[i]; c.Kinds[row].IsText() {
				size += len(c.Text[c.Bits[row]])
			}
		}
		if size > text {
			return row + 1
		}
	}
	return to
}

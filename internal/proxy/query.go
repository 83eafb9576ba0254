package proxy

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"math"
	"strconv"
	"time"

	"github.com/tscache/tscache/series"
)

// Query is a question whose answer over a range is the answers over its parts, put end to end.
//
// Time is cut into cells [t, t+Step-1] with t ≡ Offset modulo Step. A cell is
// fetched, settled and stored whole, and its rows may lie anywhere in it.
type Query struct {
	// Key has all that the answer depends on but the range. The core adds the origin, the
	// credentials, the headers, the unit and the grid. Only its digest is kept, so it may hold secrets.
	Key string
	// Name is the query as an operator would name it in a purge, in a normal spelling and
	// without range or secrets. Its digest is the key shown in Cache-Status. Empty is Key.
	Name string
	// OtherNames are those of more queries that this one is a part of. A purge of any takes it too.
	OtherNames []string
	// Scopes name the data that the answer is made from, such as a database. A Change to any of them purges it.
	Scopes []string

	// Unit is the length of one unit of time, counted from 1970. Zero is a nanosecond.
	Unit time.Duration
	// Range is widened to whole cells. It may reach the extremes of int64.
	Range series.Range
	// Step and Offset give the grid. A Step of zero or one is for raw rows.
	Step, Offset int64
	// Before and After say that a cell is made from data between Before units ahead of its
	// start and After units past its end. They decide what has settled and what a Change touches.
	Before, After int64

	// Piece is the least length worth a request of its own when a cold range is fetched in
	// parallel. Zero is six hours or 500 cells, whichever is longer.
	Piece int64
	// Scout starts a long cold range with one short piece. It suits an origin that builds a whole
	// reply before it sends any, to which a piece that proves too large is all wasted work.
	Scout bool
	// Overscan fetches a range that ends at the live edge somewhat beyond its end, so that
	// a repeat of "the last hour" within the staleness limit needs nothing more.
	Overscan bool
	// Verbatim says that fetching exactly Range is the client's own request, so that an
	// unfit reply to it can be passed on without asking again.
	Verbatim bool
	// Fleeting keeps read-ahead from following a query whose key will not be asked for a later range.
	Fleeting bool
	// Aside marks a read that serves another, such as that of a schema. It gives Cache-Status no key,
	// does not turn a miss into a partial hit, and is not read ahead.
	Aside bool

	// Fetch asks the origin, through Request.Ask with the given context, for any run of whole cells,
	// and hands the frame over. It may run concurrently, and after the request has ended. It returns
	// Reply.Unfit for a reply that must not be kept, and the errors of Ask as they are.
	Fetch func(ctx context.Context, r series.Range) (series.Frame, error)
	// Derive, if set, is offered the gaps before the origin is, and returns what it can make of
	// other queries, through Request.Lookup or Request.Read. The result is not stored, so it expires with its sources.
	Derive func(ctx context.Context, gaps []series.Range) []Derived
}

// Derived is the whole answer for a run of whole cells.
type Derived struct {
	Range series.Range
	Frame series.Frame
	// Read says that all of it came through Request.Read, which has told Cache-Status where from.
	Read bool
}

// Digest returns a hash of parts that no other list of strings has.
func Digest(parts ...string) string {
	var b []byte
	for _, part := range parts {
		b = append(binary.AppendUvarint(b, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(b)
	return hex.EncodeToString(sum[:20])
}

// grid is the cells of a query.
type grid struct {
	unit         time.Duration
	step, offset int64
}

func (q *Query) grid() grid {
	g := grid{unit: max(q.Unit, 1), step: max(q.Step, 1)}
	g.offset = mod(q.Offset, g.step)
	return g
}

func (g grid) String() string {
	return g.unit.String() + "/" + strconv.FormatInt(g.step, 10) + "+" + strconv.FormatInt(g.offset, 10)
}

// into returns how far t is into its cell.
func (g grid) into(t int64) int64 { return mod(mod(t, g.step)-g.offset, g.step) }

func (g grid) cellStart(t int64) int64 { return add(t, -g.into(t)) }
func (g grid) cellEnd(t int64) int64   { return add(t, g.step-1-g.into(t)) }

func (g grid) widen(r series.Range) series.Range {
	return series.Range{Start: g.cellStart(r.Start), End: g.cellEnd(r.End)}
}

// head returns the first cells of r, as few as hold span units.
func (g grid) head(r series.Range, span uint64) series.Range {
	if span = max(span, 1); span <= r.Span() {
		r.End = min(r.End, g.cellEnd(int64(uint64(r.Start)+span-1)))
	}
	return r
}

// fromNanos converts Unix nanoseconds, rounding down. The extremes stay extremes.
func (g grid) fromNanos(ns int64) int64 {
	if ns == math.MinInt64 || ns == math.MaxInt64 {
		return ns
	}
	t := ns / int64(g.unit)
	if ns%int64(g.unit) < 0 {
		t--
	}
	return t
}

func (g grid) at(t time.Time) int64 { return g.fromNanos(t.UnixNano()) }

func mod(a, m int64) int64 {
	if a %= m; a < 0 {
		return a + m
	}
	return a
}

// add returns a+b, or the extreme that it passes.
func add(a, b int64) int64 {
	switch sum := a + b; {
	case b > 0 && sum < a:
		return math.MaxInt64
	case b < 0 && sum > a:
		return math.MinInt64
	default:
		return sum
	}
}

// scale returns t*by for a positive by, or the extreme that it passes.
func scale(t, by int64) int64 {
	return min(max(t, math.MinInt64/by), math.MaxInt64/by) * by
}

// length returns the number of times in r, roughly.
func length(r series.Range) float64 { return float64(r.Span()) + 1 }

// toSpan converts a length that may be out of range.
func toSpan(f float64) uint64 {
	if f >= math.MaxUint64 {
		return math.MaxUint64
	}
	return uint64(max(math.Ceil(f), 1))
}

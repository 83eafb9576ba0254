package plan

import (
	"math"
	"slices"

	"github.com/influxdata/influxql"

	"github.com/tscache/tscache/series"
)

// Headers returns the names of the answer's columns, with the time first.
func (p *Plan) Headers() []string { return p.headers }

// Rows returns how many rows the answer made from f has.
func (p *Plan) Rows(f series.Frame) int64 {
	if !p.fills() {
		return int64(f.Rows())
	}
	return min(p.grid.Count(p.Range), math.MaxInt32) * int64(len(f.Series))
}

func (p *Plan) fills() bool { return !p.grid.IsRaw() && p.stmt.Fill != influxql.NoFill }

// Finish makes the series of the answer from the view's rows for the plan's
// range. Their columns follow Headers, and share memory with f.
func (p *Plan) Finish(f series.Frame) ([]series.Series, error) {
	var times []int64
	if p.fills() && len(f.Series) > 0 {
		times = make([]int64, p.grid.Count(p.Range))
		first := p.grid.Floor(p.Range.Start)
		for i := range times {
			times[i] = first + int64(i)*p.grid.Step
		}
	}
	answer := make([]series.Series, len(f.Series))
	for i, s := range f.Series {
		if times != nil {
			s = p.filled(&s, times)
		}
		answer[i] = series.Series{Name: s.Name, Tags: keepTags(s.Tags, p.View.Tags), Times: s.Times}
		for _, o := range p.outputs {
			column, err := o.evaluate(&s)
			if err != nil {
				return nil, err
			}
			answer[i].Columns = append(answer[i].Columns, column)
		}
	}
	return answer, nil
}

func keepTags(tags []series.Tag, keys []string) []series.Tag {
	if len(tags) == len(keys) {
		return tags
	}
	return slices.DeleteFunc(slices.Clone(tags), func(t series.Tag) bool { return !slices.Contains(keys, t.Key) })
}

func (o output) evaluate(s *series.Series) (series.Column, error) {
	var out series.Column
	if o.column != "" {
		out = *s.Column(o.column)
	} else {
		out = series.Column{Kinds: make([]series.Kind, 0, s.Len()), Bits: make([]uint64, 0, s.Len())}
		cell := o.bind(s)
		for row := range s.Len() {
			v, err := cell(row)
			if err != nil {
				return out, err
			}
			out.Append(v)
		}
	}
	const exponentOnly = 0x7ff << 53 // an infinity, without its sign
	for row, bits := range out.Bits {
		if bits<<1 == exponentOnly && out.Kinds[row] == series.KindFloat {
			return out, errInfinity
		}
	}
	return out, nil
}

// HasTies reports whether the order of the rows in f is open: see ErrRowOrder. Equal rows may come in any order.
func HasTies(f series.Frame) bool {
	for i := range f.Series {
		s := &f.Series[i]
		for row := 1; row < s.Len(); row++ {
			if s.Times[row] == s.Times[row-1] && slices.ContainsFunc(s.Columns, func(c series.Column) bool { return c.Value(row) != c.Value(row-1) }) {
				return true
			}
		}
	}
	return false
}

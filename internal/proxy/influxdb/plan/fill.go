package plan

import (
	"slices"

	"github.com/influxdata/influxql"

	"github.com/tscache/tscache/series"
)

// filled returns s with a row for each of times, as the statement's fill() has it.
func (p *Plan) filled(s *series.Series, times []int64) series.Series {
	out := series.Series{Name: s.Name, Tags: s.Tags, Times: times}
	for _, c := range p.Lean.Columns {
		out.Columns = append(out.Columns, p.fillColumn(c, s.Column(c.Name), s.Times, times))
	}
	return out
}

func (p *Plan) fillColumn(c Column, src *series.Column, have, want []int64) series.Column {
	if len(have) == len(want) && !slices.Contains(src.Kinds, series.KindNull) {
		return *src
	}
	out := series.Column{Name: c.Name, Kinds: make([]series.Kind, 0, len(want)), Bits: make([]uint64, 0, len(want))}
	prev, next := -1, nextValue(src, 0)
	blank := p.blank(c, next < len(have))
	for out.Len() < len(want) {
		if n := unbroken(src.Kinds[next:], have[next:], want[out.Len():]); n > 0 {
			out.AppendRows(src, next, next+n)
			prev, next = next+n-1, nextValue(src, next+n)
			continue
		}
		v := blank
		switch t := want[out.Len()]; {
		case p.stmt.Fill == influxql.PreviousFill && prev >= 0:
			v = src.Value(prev)
		case p.stmt.Fill == influxql.LinearFill && prev >= 0 && next < len(have):
			step := p.grid.Step
			v = interpolate(src.Value(prev), src.Value(next), t/step-have[prev]/step, have[next]/step-have[prev]/step)
		}
		out.Append(v)
	}
	return out
}

// unbroken returns how many of the first cells are values at the wanted times.
func unbroken(kinds []series.Kind, have, want []int64) (n int) {
	for n < len(have) && n < len(want) && have[n] == want[n] && kinds[n] != series.KindNull {
		n++
	}
	return n
}

// nextValue returns the first row from `from` on that is not null, or the number of rows.
func nextValue(c *series.Column, from int) int {
	for from < c.Len() && c.Kinds[from] == series.KindNull {
		from++
	}
	return from
}

// blank returns the cell for an empty bucket. InfluxDB fills each aggregate by
// itself, but only in the series where it has a value. In those that another
// aggregate brought in, it applies a default that follows slightly other rules.
func (p *Plan) blank(c Column, hasValues bool) series.Value {
	if p.stmt.Fill == influxql.NullFill && hasValues && (c.fn == "count" || c.fn == "distinct") {
		return series.Int(0)
	}
	if p.stmt.Fill != influxql.NumberFill {
		return series.Value{}
	}
	var number series.Value
	switch v := p.stmt.FillValue.(type) {
	case int64:
		number = series.Int(v)
	case float64:
		number = series.Float(v)
	}
	switch {
	case c.Type == influxql.Unknown:
		return series.Value{}
	case c.Type == influxql.Float:
		return series.Float(number.Float())
	case c.Type == influxql.Integer && number.Kind() == series.KindFloat:
		return series.Int(int64(number.Float()))
	case c.Type == influxql.String && hasValues:
		return series.String("")
	case c.Type == influxql.Boolean && hasValues:
		return series.Bool(false)
	}
	return number
}

// interpolate returns the value x of `span` steps on the way from a to b, rounded as InfluxDB rounds it.
func interpolate(a, b series.Value, x, span int64) series.Value {
	switch a.Kind() {
	case series.KindFloat:
		return series.Float((b.Float()-a.Float())/float64(span)*float64(x) + a.Float())
	case series.KindInt:
		return series.Int(int64(float64(b.Int()-a.Int())/float64(span)*float64(x) + a.Float()))
	}
	return series.Value{}
}

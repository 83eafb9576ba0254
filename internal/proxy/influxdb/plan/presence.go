package plan

import (
	"maps"
	"slices"

	"github.com/influxdata/influxql"

	"github.com/tscache/tscache/series"
)

// Doubts returns the names on which the answer depends in a way that its rows
// do not settle. InfluxDB knows only the names in the shards that the range
// touches: those decide what a wildcard stands for, and whether fill(0) fills
// an aggregate that has no value at all.
func (p *Plan) Doubts(f series.Frame) []string {
	doubts := p.View.filter.Assumed(len(f.Series) > 0)
	if len(f.Series) == 0 {
		return doubts
	}
	wildFields := p.stmt.HasFieldWildcard()
	for _, c := range p.Lean.Columns {
		matters := wildFields || p.stmt.Fill == influxql.NumberFill && !c.hasOwnType()
		if matters && c.input != influxql.Unknown && !slices.ContainsFunc(f.Series, func(s series.Series) bool {
			return nextValue(s.Column(c.Name), 0) < s.Len()
		}) {
			doubts = append(doubts, c.field)
		}
	}
	if p.stmt.HasDimensionWildcard() {
		for i, tag := range p.View.Tags {
			if p.names[tag] == influxql.Tag && !slices.ContainsFunc(f.Series, func(s series.Series) bool { return s.Tags[i].Value != "" }) {
				doubts = append(doubts, tag)
			}
		}
	}
	return doubts
}

// Probe returns a statement whose columns are the names that InfluxDB knows in
// the plan's range. It has no series if the plan's statement has none either.
func (p *Plan) Probe() string {
	return "SELECT * FROM " + p.View.from + where(p.View.filter.OnTags(), p.Range) + " LIMIT 1"
}

// Within returns the plan for a range in which only some of the doubted names
// are present. It reads the same frames as p.
func (p *Plan) Within(doubts, present []string) (*Plan, error) {
	absent := slices.DeleteFunc(slices.Clone(doubts), func(name string) bool { return slices.Contains(present, name) })
	if len(absent) == 0 || len(present) == 0 {
		return p, nil
	}
	names := maps.Clone(p.names)
	for _, name := range absent {
		if slices.Contains(p.View.filter.Assumed(false), name) {
			return nil, errUnclearType
		}
		delete(names, name)
	}
	return p.Plan(names)
}

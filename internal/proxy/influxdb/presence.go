package influxdb

import (
	"context"
	"slices"

	"github.com/tscache/tscache/internal/proxy/influxdb/plan"
	"github.com/tscache/tscache/internal/proxy/influxdb/reply"
	"github.com/tscache/tscache/series"
)

// planWithin returns the plan for the names that exist in the statement's range, which it asks for if it must.
func (s *statement) planWithin(ctx context.Context, f series.Frame) (*plan.Plan, error) {
	doubts := s.plan.Doubts(f)
	if len(doubts) == 0 {
		return s.plan, nil
	}
	rows := s.plan.Range
	shards := series.Range{Start: rows.Start, End: s.source.shards.end(rows.End)}
	if s.plan.Relative {
		shards = passing
	}
	over := shards
	if !s.plan.Relative && s.hasSettled(rows.End) && !s.hasSettled(shards.End) {
		// A name that is there stays, so a stored answer does unless it lacks one, and while the origin is down.
		over = rows
	}
	present, err := s.probe(ctx, over)
	if err != nil {
		return nil, err
	}
	if over != shards && slices.ContainsFunc(doubts, func(name string) bool { return !slices.Contains(present, name) }) {
		if later, err := s.probe(ctx, shards); err == nil {
			present = later
		}
	}
	return s.plan.Within(doubts, present)
}

// probe returns the names that the origin knows in the statement's range. The answer is stored once `over` has settled.
func (s *statement) probe(ctx context.Context, over series.Range) ([]string, error) {
	text := s.plan.Probe()
	body, err := s.readAside(ctx, aside{
		key: text, name: s.name, scopes: s.source.scopes(schemaScope), over: over,
		fetch: func(ctx context.Context) (string, error) {
			_, body, err := s.run(ctx, s.source, "h", text)
			return string(body), err
		},
	})
	if err != nil {
		return nil, err
	}
	results, err := reply.Decode([]byte(body))
	if err != nil || len(results[0].Series) == 0 {
		return nil, err
	}
	return results[0].Series[0].Columns, nil
}

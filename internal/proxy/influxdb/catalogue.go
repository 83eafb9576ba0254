package influxdb

import (
	"context"
	"encoding/json"

	"github.com/tscache/tscache/internal/proxy"
	"github.com/tscache/tscache/internal/proxy/influxdb/plan"
	"github.com/tscache/tscache/internal/proxy/influxdb/schema"
)

// The catalogue has a list for each field of a family, of the views that are made from the field. Any
// source of a view has the view's first field, so one list is searched, and the one for wide views.
const (
	maxListedFields = 8
	wideViews       = ""
)

// entry is a cached view, and the name of the statement that it was fetched for.
type entry struct {
	name string
	view plan.View
}

func (s *statement) list(ctx context.Context, view plan.View) {
	text, _ := json.Marshal([2]string{s.name, view.String()}) // no string fails
	fields := view.Fields()
	if len(fields) > maxListedFields {
		fields = []string{wideViews}
	}
	for _, field := range fields {
		s.Remember(ctx, proxy.Digest(s.source.family, field), string(text))
	}
}

// listed returns the cached views that may be sources for one that is wanted.
func (s *statement) listed(ctx context.Context, want plan.View) []entry {
	fields := want.Fields()
	if len(fields) == 0 {
		return nil
	}
	var entries []entry
	for _, field := range []string{fields[0], wideViews} {
		for _, text := range s.Recall(ctx, proxy.Digest(s.source.family, field)) {
			e, err := s.kind.views.get(s.source.family, text, func() (entry, error) { return parseEntry(text, s.source.names) })
			if err == nil {
				entries = append(entries, e)
			}
		}
	}
	return entries
}

func parseEntry(text string, names schema.Schema) (entry, error) {
	var parts [2]string
	if err := json.Unmarshal([]byte(text), &parts); err != nil {
		return entry{}, err
	}
	view, err := plan.ParseView(parts[1], names)
	return entry{parts[0], view}, err
}

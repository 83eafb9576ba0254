package influxdb

import (
	"context"
	"encoding/json"
	"sync"

	"github.com/tscache/tscache/internal/proxy"
	"github.com/tscache/tscache/internal/proxy/influxdb/plan"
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
			if e, ok := s.kind.views.parse(s.source, text); ok {
				entries = append(entries, e)
			}
		}
	}
	return entries
}

// viewMemo spares parsing a whole list again at each miss. It starts afresh when it is full.
type viewMemo struct {
	mu      sync.Mutex
	entries map[[2]string]entry
	size    int
}

// maxMemoText is the text behind the entries of a viewMemo, which take some twenty times as much.
const maxMemoText = 256 << 10

func (m *viewMemo) parse(src *source, text string) (entry, bool) {
	key := [2]string{src.family, text}
	m.mu.Lock()
	e, ok := m.entries[key]
	m.mu.Unlock()
	if ok {
		return e, true
	}
	var parts [2]string
	if json.Unmarshal([]byte(text), &parts) != nil {
		return entry{}, false
	}
	view, err := plan.ParseView(parts[1], src.names)
	if err != nil {
		return entry{}, false
	}
	e = entry{parts[0], view}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.size += len(text); m.entries == nil || m.size > maxMemoText {
		m.entries, m.size = map[[2]string]entry{}, len(text)
	}
	m.entries[key] = e
	return e, true
}

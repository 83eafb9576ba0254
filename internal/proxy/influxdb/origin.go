package influxdb

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/influxdata/influxql"

	"github.com/tscache/tscache/internal/proxy"
	"github.com/tscache/tscache/internal/proxy/influxdb/plan"
	"github.com/tscache/tscache/internal/proxy/influxdb/reply"
	"github.com/tscache/tscache/series"
)

const (
	bypassRefused    proxy.Bypass = "origin-refused"
	bypassIncomplete proxy.Bypass = "error-or-warning"
	bypassUnexpected proxy.Bypass = "unexpected-reply"
	bypassLimit      proxy.Bypass = "origin-limit"
)

var acceptJSON = http.Header{"Accept": {"application/json"}}

// ask sends statements to the origin, with the client's method, credentials and other parameters.
func (q *request) ask(ctx context.Context, epoch string, statements ...string) (*proxy.Reply, error) {
	params := url.Values{"q": {strings.Join(statements, "; ")}, "epoch": {epoch}}
	call := proxy.Call{Query: params, Header: acceptJSON}
	if q.inBody == nil {
		maps.Copy(params, q.inURL)
	} else {
		maps.Copy(params, q.inBody)
		call.Query, call.Body = q.inURL, []byte(params.Encode())
	}
	answer, err := q.Ask(ctx, call)
	switch {
	case err != nil:
		return nil, err
	case answer.Status == http.StatusOK:
		return answer, nil
	case answer.Status == http.StatusUnauthorized || answer.Status == http.StatusForbidden:
		// The refusal quotes the statement, so the client must get the one for its own.
		return nil, bypassRefused
	}
	return nil, answer.Unfit(bypassRefused)
}

// run is ask for statements that must be answered in full. It returns their results and the body that has them.
func (q *request) run(ctx context.Context, src *source, epoch string, statements ...string) ([]reply.Result, []byte, error) {
	asked := statements
	if src.limits.mayCutRows() {
		// A reply that reaches the row limit is not always marked, but it always lacks the later statements.
		asked = append(slices.Clip(statements), src.trivialStatement())
	}
	answer, err := q.ask(ctx, epoch, asked...)
	if err != nil {
		return nil, nil, err
	}
	results, err := reply.Decode(answer.Body)
	if err != nil {
		return nil, nil, answer.Unfit(bypassUnexpected)
	}
	if src.limits.mayCutRows() && len(results) < len(asked) && results[len(results)-1].Error == "" {
		q.kind.rowLimit.note(results, q.Now())
		return nil, nil, answer.Unfit(bypassLimit)
	}
	if len(results) != len(asked) || !areSound(results) {
		return nil, nil, answer.Unfit(bypassIncomplete)
	}
	return results[:len(statements)], answer.Body, nil
}

func areSound(results []reply.Result) bool {
	for i := range results {
		if results[i].StatementID != i || !results[i].IsSound() {
			return false
		}
	}
	return true
}

// fetch asks the origin for the rows of a view in a range.
func (s *statement) fetch(ctx context.Context, view plan.View, r series.Range) (series.Frame, error) {
	statements := []string{view.Query(r)}
	if s.open {
		statements = append(statements, s.source.schemaStatements()...)
	}
	results, _, err := s.run(ctx, s.source, "ns", statements...)
	if err != nil {
		return series.Frame{}, err
	}
	if s.open {
		if names, err := readSchema(results[1:]); err != nil || !maps.Equal(names, s.source.names) {
			return series.Frame{}, s.source.outdated()
		}
	}
	return s.frameOf(view, &results[0])
}

// frameOf parses the result of a view's query.
func (s *statement) frameOf(view plan.View, result *reply.Result) (series.Frame, error) {
	names, types := make([]string, len(view.Columns)), make([]influxql.DataType, len(view.Columns))
	for i, c := range view.Columns {
		names[i], types[i] = c.Name, c.Type
	}
	var f series.Frame
	for i := range result.Series {
		rows, err := result.Series[i].Parse(names, types)
		if errors.Is(err, reply.ErrType) {
			return f, s.source.outdated()
		}
		if err != nil || !view.Fits(&rows) {
			return f, bypassUnexpected
		}
		if err := view.Restore(&rows); err != nil {
			return f, err
		}
		f.Series = append(f.Series, rows)
	}
	// Answers are put together in the cache's order, which must therefore be the origin's.
	if !f.IsNormal() {
		return f, bypassUnexpected
	}
	return f, nil
}

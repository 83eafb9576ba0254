package influxdb

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/influxdata/influxql"

	"github.com/tscache/tscache/internal/proxy"
	"github.com/tscache/tscache/internal/proxy/influxdb/plan"
	"github.com/tscache/tscache/internal/proxy/influxdb/reply"
	"github.com/tscache/tscache/internal/proxy/influxdb/schema"
	"github.com/tscache/tscache/series"
)

// source is a FROM clause, with what the origin says of it.
type source struct {
	database, from string
	measurements   []string // nil if a pattern chooses them

	names  schema.Schema
	limits limits
	shards shardLengths
	// family names the views that can be derived from one another. It changes with the
	// schema, so rows that were read under one schema are never used under another.
	family string
}

// survey is what is cached of a source.
type survey struct {
	Names  schema.Schema
	Limits limits
	Shards shardLengths
	// At is the origin's time, in nanoseconds, when it was asked.
	At int64

	digest string // of Names
}

// sourceOf returns a statement's source, with a schema that is as fresh as the statement's data must be.
func (q *request) sourceOf(ctx context.Context, sel plan.Select) (*source, error) {
	src := &source{database: sel.Database, from: sel.From(), measurements: sel.Measurements}
	// One survey, which is kept for the TTL, serves all ranges that had settled when it was made.
	known, err := q.readSurvey(ctx, src, 0, true)
	if err != nil {
		return nil, err
	}
	src.limits, src.shards = known.Limits, known.Shards
	end := sel.Range.End
	if sel.IsOpen(known.Names) {
		end = src.shards.end(end)
	}
	if asked := time.Unix(0, known.At); end > asked.Add(-q.Settle()).UnixNano() && q.Now().Sub(asked) >= q.MaxStaleness() {
		at := int64(never)
		if q.hasSettled(end) && !sel.Relative {
			at = time.Unix(0, end).Truncate(time.Minute).Add(time.Minute).UnixNano()
		}
		later, err := q.readSurvey(ctx, src, at, false)
		// While the origin cannot say, settled rows are still served under the older schema.
		if err == nil {
			known = later
		} else if !q.hasSettled(sel.Range.End) {
			return nil, err
		}
	}
	src.names, src.family = known.Names, proxy.Digest(q.key, src.from, known.digest)
	return src, nil
}

func (q *request) hasSettled(t int64) bool { return t < q.Now().Add(-q.Settle()).UnixNano() }

func (q *request) readSurvey(ctx context.Context, src *source, at int64, withLimits bool) (survey, error) {
	text, err := q.readAside(ctx, aside{
		key: proxy.Digest("survey", src.from, strconv.FormatBool(withLimits)), scopes: src.scopes(schemaScope), over: series.Range{Start: at, End: at},
		fetch: func(ctx context.Context) (string, error) {
			found, err := q.survey(ctx, src, withLimits)
			if err != nil {
				return "", err
			}
			encoded, err := json.Marshal(found)
			return string(encoded), err
		},
	})
	if err != nil {
		return survey{}, err
	}
	return q.kind.surveys.get("", text, func() (found survey, err error) {
		err = json.Unmarshal([]byte(text), &found)
		found.digest = found.Names.Digest()
		return found, err
	})
}

func (q *request) survey(ctx context.Context, src *source, withLimits bool) (survey, error) {
	found := survey{At: q.Now().UnixNano()}
	// If the last statement is answered, the row limit has not cut those before it.
	statements := append(src.schemaStatements(), src.trivialStatement())
	var policies, settings []string
	if withLimits {
		policies, settings = []string{src.policiesStatement()}, diagnostics
	}
	answer, err := q.ask(ctx, "ns", slices.Concat(statements, policies, settings)...)
	if withLimits && errors.Is(err, bypassRefused) && !errors.As(err, new(*proxy.UnfitError)) {
		answer, err = q.ask(ctx, "ns", slices.Concat(statements, policies)...) // diagnostics are for admins
	}
	if err != nil {
		return found, err
	}
	results, err := reply.Decode(answer.Body)
	if err != nil || len(results) < len(statements) || !areSound(results[:len(statements)]) {
		return found, answer.Unfit(bypassIncomplete)
	}
	found.Limits, found.Shards = readLimits(results[len(statements):], answer.Header), readShardLengths(results[len(statements):])
	found.Names, err = readSchema(results)
	return found, err
}

func (src *source) schemaStatements() []string {
	clause := " KEYS ON " + influxql.QuoteIdent(src.database) + " FROM " + src.from
	return []string{"SHOW FIELD" + clause, "SHOW TAG" + clause}
}

// trivialStatement returns one that costs the origin next to nothing and needs no other privilege.
func (src *source) trivialStatement() string {
	return "SHOW TAG KEYS ON " + influxql.QuoteIdent(src.database) + ` FROM "tscache: end of request"`
}

// readSchema reads the results of schemaStatements.
func readSchema(results []reply.Result) (schema.Schema, error) {
	names := schema.Schema{}
	for i, columns := range [][]string{{"fieldKey", "fieldType"}, {"tagKey"}} {
		for _, s := range results[i].Series {
			rows, err := s.Texts()
			if err != nil || !slices.Equal(s.Columns, columns) {
				return nil, bypassUnexpected
			}
			for _, row := range rows {
				names.Add(row[0], append(row, "tag")[1])
			}
		}
	}
	return names, nil
}

// outdatedError says that a reply does not fit the cached schema of a source.
type outdatedError struct{ source *source }

const bypassOutdated proxy.Bypass = "schema-changed"

func (outdatedError) Error() string { return string(bypassOutdated) }
func (outdatedError) Unwrap() error { return bypassOutdated }

func (src *source) outdated() error { return outdatedError{src} }

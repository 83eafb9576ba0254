// Package reply reads and writes the replies of InfluxDB's /query endpoint.
package reply

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/influxdata/influxql"

	"github.com/tscache/tscache/series"
)

// DefaultChunk is the number of rows from which InfluxDB sends a series in parts.
const DefaultChunk = 10000

var (
	// errShape is the error for a body that is not a reply as InfluxDB writes them.
	errShape = errors.New("not the expected shape of reply")
	// ErrType is the error for a cell that is not of its column's type.
	ErrType = errors.New("a cell is not of its column's type")
)

// Result is the reply to one statement.
type Result struct {
	StatementID int             `json:"statement_id"`
	Series      []Series        `json:"series"`
	Messages    json.RawMessage `json:"messages"`
	Partial     bool            `json:"partial"`
	Error       string          `json:"error"`
}

// Series is one series of a result, with its rows still to be parsed.
type Series struct {
	Name    string            `json:"name"`
	Tags    map[string]string `json:"tags"`
	Columns []string          `json:"columns"`
	Values  json.RawMessage   `json:"values"`
	Partial bool              `json:"partial"`
}

// Decode reads a reply in JSON that is not chunked. A member that it does not know is an error,
// since an answer that is put together from several replies would lose it.
func Decode(body []byte) ([]Result, error) {
	var reply struct {
		Results []Result `json:"results"`
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if decoder.Decode(&reply) != nil || len(reply.Results) == 0 || len(bytes.TrimSpace(body[decoder.InputOffset():])) > 0 {
		return nil, errShape
	}
	return reply.Results, nil
}

// IsSound reports whether a result comes without error, warning or a sign of being cut short.
func (r *Result) IsSound() bool {
	return r.Error == "" && r.Messages == nil && !r.Partial && !slices.ContainsFunc(r.Series, func(s Series) bool {
		// Before 1.8, a series keeps the mark of its first chunk although the others are joined to it.
		return s.Partial && s.Len() <= DefaultChunk
	})
}

// Len returns the number of rows.
func (s *Series) Len() int {
	var rows []struct{ skipped }
	_ = json.Unmarshal(s.Values, &rows) // what is not a list has no rows
	return len(rows)
}

type skipped struct{}

func (*skipped) UnmarshalJSON([]byte) error { return nil }

// Texts returns the cells of a small series, such as SHOW gives, with strings unquoted.
func (s *Series) Texts() ([][]string, error) {
	var rows [][]json.RawMessage
	if json.Unmarshal(s.Values, &rows) != nil {
		return nil, errShape
	}
	texts := make([][]string, len(rows))
	for i, row := range rows {
		if len(row) != len(s.Columns) {
			return nil, errShape
		}
		for _, cell := range row {
			var text string
			if json.Unmarshal(cell, &text) != nil {
				text = string(cell)
			}
			texts[i] = append(texts[i], text)
		}
	}
	return texts, nil
}

// Parse returns a series whose times were asked for as integers, given the names and types of its other columns.
func (s *Series) Parse(names []string, types []influxql.DataType) (series.Series, error) {
	var tags []series.Tag
	for _, key := range slices.Sorted(maps.Keys(s.Tags)) {
		tags = append(tags, series.Tag{Key: key, Value: s.Tags[key]})
	}
	out := series.New(s.Name, tags, names...)
	in := scanner{rest: s.Values}
	if len(s.Columns) != len(names)+1 || !s.isIntact() || !in.skip('[') {
		return out, errShape
	}
	for more := !in.skip(']'); more; more = in.skip(',') {
		if !in.skip('[') {
			return out, errShape
		}
		t, err := strconv.ParseInt(string(in.scalar()), 10, 64)
		if err != nil {
			return out, errShape
		}
		out.Times = append(out.Times, t)
		for i, typ := range types {
			if !in.skip(',') {
				return out, errShape
			}
			v, err := parseCell(in.scalar(), typ)
			if err != nil {
				return out, err
			}
			out.Columns[i].Append(v)
		}
		if !in.skip(']') {
			return out, errShape
		}
	}
	return out, nil
}

// isIntact is false if the name or a tag may have had bytes that are not UTF-8. Two series could then be taken for one.
func (s *Series) isIntact() bool {
	for _, value := range s.Tags {
		if strings.ContainsRune(value, utf8.RuneError) {
			return false
		}
	}
	return !strings.ContainsRune(s.Name, utf8.RuneError)
}

func parseCell(text []byte, typ influxql.DataType) (series.Value, error) {
	switch {
	case len(text) == 0:
		return series.Value{}, errShape
	case text[0] == 'n':
		return series.Value{}, nil
	case typ == influxql.Float:
		if v, err := strconv.ParseFloat(string(text), 64); err == nil {
			return series.Float(v), nil
		}
	case typ == influxql.Integer:
		if v, err := strconv.ParseInt(string(text), 10, 64); err == nil {
			return series.Int(v), nil
		}
	case typ == influxql.Boolean && (text[0] == 't' || text[0] == 'f'):
		return series.Bool(text[0] == 't'), nil
	case (typ == influxql.String || typ == influxql.Tag) && text[0] == '"':
		return parseString(text)
	}
	return series.Value{}, ErrType
}

func parseString(quoted []byte) (series.Value, error) {
	if bytes.IndexByte(quoted, '\\') < 0 {
		return series.String(string(quoted[1 : len(quoted)-1])), nil
	}
	var text string
	// Bytes that are not UTF-8 are printed as this escape, so what they were is lost.
	if bytes.Contains(quoted, []byte(`\ufffd`)) || json.Unmarshal(quoted, &text) != nil {
		return series.Value{}, errShape
	}
	return series.String(text), nil
}

// scanner walks JSON that is known to be valid.
type scanner struct{ rest []byte }

func (s *scanner) skipSpace() {
	for len(s.rest) > 0 && s.rest[0] <= ' ' {
		s.rest = s.rest[1:]
	}
}

func (s *scanner) skip(c byte) bool {
	if s.skipSpace(); len(s.rest) == 0 || s.rest[0] != c {
		return false
	}
	s.rest = s.rest[1:]
	return true
}

// scalar returns the next string, number or word. It is empty at anything else.
func (s *scanner) scalar() []byte {
	s.skipSpace()
	n := 0
	if len(s.rest) > 0 && s.rest[0] == '"' {
		for n = 1; s.rest[n] != '"'; n++ {
			if s.rest[n] == '\\' {
				n++
			}
		}
		n++
	} else {
		for n < len(s.rest) && s.rest[n] > ' ' && s.rest[n] != ',' && s.rest[n] != ']' && s.rest[n] != '[' && s.rest[n] != '{' {
			n++
		}
	}
	text := s.rest[:n]
	s.rest = s.rest[n:]
	return text
}

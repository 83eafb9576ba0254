package kairosdb

import (
	"bytes"
	"encoding/json"

	"github.com/tscache/tscache/internal/proxy"
	"github.com/tscache/tscache/series"
)

// reply is the origin's answer for one metric.
type reply struct {
	sampleSize int64
	// results is empty when the range has no points.
	results []result
}

type result struct {
	// name and groupBy are spelled as they came.
	name, groupBy json.RawMessage
	// kind is the type of the values, such as "number" or "text".
	kind string
	// group has the value of each tag that the results are grouped by, or "".
	group  map[string]string
	tags   tagSet
	times  []int64
	values series.Column
}

// tagSet has the values of each tag over all the series of a result.
type tagSet map[string][]string

// parseReplies reads a reply for each metric. It refuses any member that it
// does not know, since merging would drop it or repeat it.
func parseReplies(text []byte) ([]reply, bool) {
	var replies []reply
	s := &scanner{text: text}
	s.object(func(name string) {
		s.require(name == "queries" && replies == nil)
		s.array(func() { replies = append(replies, scanReply(s)) })
	})
	return replies, s.finished()
}

// isComplete refuses a whole answer that was cut short, or that has errors or warnings beside its results.
func isComplete(reply *proxy.Reply) bool {
	s := &scanner{text: reply.Body}
	s.object(func(name string) {
		if name != "queries" {
			s.require(name == "results" || name == "original_query")
			s.value()
			return
		}
		s.array(func() {
			s.object(func(name string) {
				s.require(name == "results" || name == "sample_size")
				s.value()
			})
		})
	})
	return s.finished()
}

func scanReply(s *scanner) reply {
	r := reply{sampleSize: -1}
	s.object(func(name string) {
		if name == "sample_size" {
			var ok bool
			r.sampleSize, ok = parseInt(s.value())
			s.require(ok)
			return
		}
		s.require(name == "results" && r.results == nil)
		s.array(func() { r.results = append(r.results, scanResult(s)) })
	})
	s.require(r.sampleSize >= 0 && len(r.results) > 0)
	if r.sampleSize == 0 && !s.failed {
		// The one result of an empty range is written anew, so it must be the usual one.
		first := r.results[0]
		s.require(len(r.results) == 1 && first.groupBy == nil && len(first.tags) == 0 && len(first.times) == 0)
		r.results = nil
	}
	return r
}

func scanResult(s *scanner) (r result) {
	hasValues := false
	s.object(func(name string) {
		switch name {
		case "name":
			r.name = s.value()
		case "group_by":
			r.groupBy = s.value()
			s.require(r.readGroupBy())
		case "tags":
			r.tags = tagSet{}
			s.object(func(name string) {
				values, ok := parseStrings(s.token())
				s.require(ok && len(values) > 0)
				r.tags[name] = values
			})
		default:
			s.require(name == "values" && !hasValues)
			hasValues = true
			r.scanValues(s)
		}
	})
	s.require(r.name != nil && hasValues)
	return r
}

func (r *result) readGroupBy() bool {
	var labels []struct {
		Name, Type string
		Group      map[string]string
	}
	if json.Unmarshal(r.groupBy, &labels) != nil {
		return false
	}
	for _, label := range labels {
		switch label.Name {
		case "type":
			r.kind = label.Type
		case "tag":
			r.group = label.Group
		default:
			return false
		}
	}
	return true
}

func (r *result) scanValues(s *scanner) {
	// Room for all rows at once spares the copies, and the waste, of growing.
	rest := s.text[min(s.at, len(s.text)):]
	if end := bytes.IndexByte(rest, '}'); end > 0 {
		rows := min(bytes.Count(rest[:end], []byte("[")), end/len("[0,0],")+1)
		r.times, r.values.Kinds, r.values.Bits = make([]int64, 0, rows), make([]series.Kind, 0, rows), make([]uint64, 0, rows)
	}
	s.array(func() {
		s.require(s.skip('['))
		t, _ := parseValue(s.token())
		s.require(s.skip(','))
		v, ok := parseValue(s.token())
		s.require(ok && t.Kind() == series.KindInt && s.skip(']'))
		r.times = append(r.times, t.Int())
		r.values.Append(v)
	})
}

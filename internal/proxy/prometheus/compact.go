package prometheus

import (
	"bytes"
	"encoding/json"
	"unicode/utf8"
)

// parseCompact reads the usual reply, spelled just as Prometheus spells it, several times faster than
// a decoder does. It returns nil for anything else, valid or not.
func parseCompact(body []byte) *matrix {
	s := scanner(body)
	if !s.skip(matrixOpening) {
		return nil
	}
	m := &matrix{}
	m.Status, m.Data.ResultType, m.Data.Result = "success", "matrix", []matrixSeries{}
	for !s.skip("]}}") {
		if len(m.Data.Result) > 0 && !s.skip(",") {
			return nil
		}
		one, ok := s.series()
		if !ok {
			return nil
		}
		m.Data.Result = append(m.Data.Result, one)
	}
	if len(s) > 0 {
		return nil
	}
	return m
}

func (s *scanner) series() (out matrixSeries, ok bool) {
	if !s.skip(`{"metric":{`) {
		return out, false
	}
	out.Metric = map[string]string{}
	for !s.skip(`},"values":`) {
		if len(out.Metric) > 0 && !s.skip(",") {
			return out, false
		}
		name, ok := s.plainString()
		if !ok || !s.skip(":") {
			return out, false
		}
		if out.Metric[name], ok = s.plainString(); !ok {
			return out, false
		}
	}
	values := s.until('}')
	return out, json.Valid(values) && out.Values.UnmarshalJSON(values) == nil
}

// plainString reads a string that has no escapes.
func (s *scanner) plainString() (string, bool) {
	if !s.skip(`"`) {
		return "", false
	}
	text := s.until('"')
	return string(text), utf8.Valid(text) && !bytes.ContainsFunc(text, func(c rune) bool { return c < ' ' || c == '\\' })
}

// skip passes over text if exactly that comes next.
func (s *scanner) skip(text string) (found bool) {
	*s, found = bytes.CutPrefix(*s, []byte(text))
	return found
}

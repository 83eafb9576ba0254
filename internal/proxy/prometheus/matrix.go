package prometheus

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strconv"

	"github.com/prometheus/common/model"

	"github.com/tscache/tscache/series"
)

// field is the one column of a series. A cell is a float, a string for a value
// that the origin spells in its own way, or the JSON of a native histogram.
const field = "value"

// matrix is a reply to a range query. One with any other member is not understood, and so not kept.
type matrix struct {
	notes
	Data struct {
		ResultType string         `json:"resultType"`
		Result     []matrixSeries `json:"result"`
		// Thanos adds this, empty.
		Analysis struct{} `json:"analysis"`
	} `json:"data"`
	// VictoriaMetrics adds these. They describe one evaluation, and are not kept.
	Trace json.RawMessage `json:"trace"`
	Stats struct {
		SeriesFetched     json.RawMessage `json:"seriesFetched"`
		ExecutionTimeMsec json.RawMessage `json:"executionTimeMsec"`
	} `json:"stats"`
}

type matrixSeries struct {
	Metric     map[string]string `json:"metric"`
	Values     points            `json:"values"`
	Histograms []histogramPoint  `json:"histograms"`
}

var errShape = errors.New("not a matrix")

// parseMatrix returns as much as it understood, even with an error.
func parseMatrix(body []byte) (*matrix, error) {
	if m := parseCompact(body); m != nil {
		return m, nil
	}
	return decodeMatrix(body)
}

func decodeMatrix(body []byte) (*matrix, error) {
	m := &matrix{}
	d := json.NewDecoder(bytes.NewReader(body))
	d.DisallowUnknownFields()
	if err := d.Decode(m); err != nil {
		return m, err
	}
	if len(bytes.TrimSpace(body[d.InputOffset():])) > 0 || m.Data.ResultType != "matrix" || m.Data.Result == nil {
		return m, errShape
	}
	return m, nil
}

// points is the floats of one series.
type points struct {
	times []int64
	cells series.Column
}

// UnmarshalJSON reads [[time,"value"],...], which is known to be valid JSON, without allocating for each point.
func (p *points) UnmarshalJSON(text []byte) error {
	n := bytes.Count(text, []byte{'"'}) / 2
	*p = points{make([]int64, 0, n), series.Column{Kinds: make([]series.Kind, 0, n), Bits: make([]uint64, 0, n)}}
	s := scanner(text)
	if !s.eat('[') {
		return errShape
	}
	var spelled [32]byte
	for !s.eat(']') {
		if s.eat(','); !s.eat('[') {
			return errShape
		}
		t, ok := parseMillis(s.until(','))
		if !ok || !s.eat('"') {
			return errShape
		}
		value := s.until('"')
		f, err := strconv.ParseFloat(string(value), 64)
		if err != nil || !s.eat(']') {
			return errShape
		}
		p.times = append(p.times, t)
		if bytes.Equal(appendFloat(spelled[:0], f), value) {
			p.cells.Append(series.Float(f))
		} else {
			p.cells.Append(series.String(string(value)))
		}
	}
	return nil
}

type scanner []byte

// eat passes over white space, and over c if that comes next.
func (s *scanner) eat(c byte) bool {
	for len(*s) > 0 && (*s)[0] <= ' ' {
		*s = (*s)[1:]
	}
	if len(*s) == 0 || (*s)[0] != c {
		return false
	}
	*s = (*s)[1:]
	return true
}

// until returns what precedes c, and passes over both.
func (s *scanner) until(c byte) (text []byte) {
	text, *s, _ = bytes.Cut(*s, []byte{c})
	return text
}

// parseMillis reads seconds that are a whole number of milliseconds.
func parseMillis(text []byte) (int64, bool) {
	seconds, err := strconv.ParseFloat(string(bytes.TrimSpace(text)), 64)
	ms := math.Round(seconds * 1000)
	return int64(ms), err == nil && seconds >= 0 && seconds < lastSecond && ms/1000 == seconds
}

type histogramPoint struct {
	time int64
	text string
}

// UnmarshalJSON reads [time,{...}] and keeps the object as it is spelled.
func (h *histogramPoint) UnmarshalJSON(text []byte) error {
	var pair []json.RawMessage
	if json.Unmarshal(text, &pair) != nil || len(pair) != 2 || pair[1][0] != '{' {
		return errShape
	}
	t, ok := parseMillis(pair[0])
	if !ok {
		return errShape
	}
	*h = histogramPoint{t, string(pair[1])}
	return nil
}

// frame returns the series as a normal frame, or false unless each occurs once and has its points once each, on the steps.
func (m *matrix) frame(on steps, d Dialect) (series.Frame, bool) {
	var f series.Frame
	for _, in := range m.Data.Result {
		s := series.Series{Times: in.Values.times, Columns: []series.Column{in.Values.cells}}
		s.Columns[0].Name = field
		for _, h := range in.Histograms {
			s.AppendRow(h.time, series.JSON(h.text))
		}
		for name, value := range in.Metric {
			// Frames are sorted by name first, as VictoriaMetrics sorts. To Prometheus the name is a label like any other.
			if name == model.MetricNameLabel && d.victoria() && value != "" {
				s.Name = value
			} else {
				s.Tags = append(s.Tags, series.Tag{Key: name, Value: value})
			}
		}
		f.Series = append(f.Series, s)
	}
	if f.Normalize(); len(f.Series) != len(m.Data.Result) {
		return f, false
	}
	return f, !slices.ContainsFunc(f.Series, func(s series.Series) bool {
		for i, t := range s.Times {
			if t < on.first || t > on.last || (t-on.first)%on.step != 0 || i > 0 && t == s.Times[i-1] {
				return true
			}
		}
		return false
	})
}

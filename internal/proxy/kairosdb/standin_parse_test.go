package kairosdb_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// long and double read a number with or without quotes, as Gson does.
type (
	long   int64
	double float64
)

func (l *long) UnmarshalJSON(text []byte) error {
	n, err := strconv.ParseInt(strings.Trim(string(text), `"`), 10, 64)
	*l = long(n)
	return err
}

func (d *double) UnmarshalJSON(text []byte) error {
	f, err := strconv.ParseFloat(strings.Trim(string(text), `"`), 64)
	*d = double(f)
	return err
}

// oneOrMore is a tag filter's value.
type oneOrMore []string

func (o *oneOrMore) UnmarshalJSON(text []byte) error {
	if text[0] != '[' {
		text = []byte("[" + string(text) + "]")
	}
	return json.Unmarshal(text, (*[]string)(o))
}

type period struct {
	Value long   `json:"value"`
	Unit  string `json:"unit"`
}

var unitMillis = map[string]int64{
	"milliseconds": 1, "seconds": 1000, "minutes": 60_000, "hours": 3_600_000,
	"days": 86_400_000, "weeks": 604_800_000, "months": 2_629_746_000, "years": 31_556_952_000,
}

func (p *period) check() error {
	if p == nil {
		return nil
	}
	if p.Unit = strings.ToLower(p.Unit); unitMillis[p.Unit] == 0 {
		return errors.New(p.Unit + " is not a valid time unit")
	}
	if p.Value < 1 {
		return errors.New("value must be greater than or equal to 1")
	}
	return nil
}

// addUnits is Joda's DateTimeField.add: days and longer follow the calendar, and a day of the month that does not exist becomes the last.
func addUnits(ms, n int64, unit string, zone *time.Location) int64 {
	t := time.UnixMilli(ms).In(zone)
	switch unit {
	case "days", "weeks":
		return t.AddDate(0, 0, int(n*unitMillis[unit]/unitMillis["days"])).UnixMilli()
	case "years":
		n *= 12
		fallthrough
	case "months":
		moved := t.AddDate(0, int(n), 0)
		if moved.Day() != t.Day() {
			moved = moved.AddDate(0, 0, -moved.Day())
		}
		return moved.UnixMilli()
	}
	return ms + n*unitMillis[unit]
}

type serverQuery struct {
	StartAbsolute *long          `json:"start_absolute"`
	EndAbsolute   *long          `json:"end_absolute"`
	StartRelative *period        `json:"start_relative"`
	EndRelative   *period        `json:"end_relative"`
	TimeZone      *string        `json:"time_zone"`
	CacheTime     long           `json:"cache_time"`
	Metrics       []serverMetric `json:"metrics"`

	start, end int64
	zone       *time.Location
}

type serverMetric struct {
	Name        string               `json:"name"`
	Tags        map[string]oneOrMore `json:"tags"`
	ExcludeTags bool                 `json:"exclude_tags"`
	Limit       long                 `json:"limit"`
	Order       string               `json:"order"`
	GroupBy     []serverGroupBy      `json:"group_by"`
	Aggregators []serverAggregator   `json:"aggregators"`
}

func (m *serverMetric) matches(r *row) bool {
	for name, values := range m.Tags {
		if len(values) > 0 && !slices.Contains(values, r.tags[name]) {
			return false
		}
	}
	return r.metric == m.Name
}

type serverGroupBy struct {
	Name       string          `json:"name"`
	Tags       []string        `json:"tags"`
	RangeSize  json.RawMessage `json:"range_size"`
	GroupCount long            `json:"group_count"`
}

type aggregatorFields struct {
	Name           string  `json:"name"`
	Sampling       *period `json:"sampling"`
	AlignSampling  *bool   `json:"align_sampling"`
	AlignStartTime bool    `json:"align_start_time"`
	AlignEndTime   bool    `json:"align_end_time"`
	Percentile     double  `json:"percentile"`
	Factor         double  `json:"factor"`
	Divisor        double  `json:"divisor"`
	Threshold      double  `json:"threshold"`
	FilterOp       string  `json:"filter_op"`
	Unit           string  `json:"unit"`
	Size           long    `json:"size"`
	Trim           string  `json:"trim"`
	MetricName     string  `json:"metric_name"`
}

type serverAggregator struct{ aggregatorFields }

// UnmarshalJSON refuses unknown members: KairosDB does so in aggregators, and nowhere else.
func (a *serverAggregator) UnmarshalJSON(text []byte) error {
	d := json.NewDecoder(bytes.NewReader(text))
	d.DisallowUnknownFields()
	if err := d.Decode(&a.aggregatorFields); err != nil {
		return err
	}
	if reducers[a.Name] == nil && transforms[a.Name] == nil && a.Name != "gaps" && a.Name != "save_as" {
		return errors.New(a.Name + " invalid aggregators name")
	}
	if a.Sampling == nil {
		a.Sampling = &period{1, "milliseconds"}
	}
	return a.Sampling.check()
}

// withoutComments drops what Gson's lenient reader would in the recorded queries.
func withoutComments(text []byte) []byte {
	var out []byte
	for line := range bytes.Lines(text) {
		if before, _, found := bytes.Cut(line, []byte("//")); found && !bytes.Contains(before, []byte(`"`)) {
			line = before
		}
		out = append(out, line...)
	}
	return out
}

func (s *standIn) parse(body []byte) (*serverQuery, error) {
	q := &serverQuery{end: math.MaxInt64, zone: s.zone}
	err := json.Unmarshal(withoutComments(body), q)
	if err = errors.Join(err, q.StartRelative.check(), q.EndRelative.check()); err != nil {
		return nil, err
	}
	if q.TimeZone != nil {
		if q.zone, err = time.LoadLocation(*q.TimeZone); err != nil {
			return nil, err
		}
	}
	now := s.now().UnixMilli()
	resolve := func(absolute *long, relative *period, to *int64) bool {
		if absolute != nil {
			*to = int64(*absolute)
		} else if relative != nil {
			*to = addUnits(now, -int64(relative.Value), relative.Unit, time.UTC)
		}
		return absolute != nil || relative != nil
	}
	resolve(q.EndAbsolute, q.EndRelative, &q.end)
	switch {
	case !resolve(q.StartAbsolute, q.StartRelative, &q.start):
		return nil, errors.New("query.metric[0].start_time relative or absolute time must be set")
	case q.end < q.start:
		return nil, errors.New("query.metric[0].end_time must be greater than the start time")
	case q.CacheTime < 0:
		return nil, errors.New("cache_time must be greater than or equal to 0")
	case q.Metrics == nil:
		return nil, errors.New("query.metric[] must have a size of at least 1")
	}
	for i, m := range q.Metrics {
		if m.Name == "" {
			return nil, fmt.Errorf("query.metric[%d].name may not be empty", i)
		}
		if !slices.Contains([]string{"", "asc", "desc"}, strings.ToLower(m.Order)) {
			return nil, fmt.Errorf("query.metric[%d].order must be either 'asc' or 'desc'", i)
		}
	}
	return q, nil
}

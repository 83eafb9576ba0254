package influxdb

import (
	"io"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/prompb"

	"github.com/tscache/tscache/internal/proxy"
	"github.com/tscache/tscache/internal/proxy/influxdb/lineproto"
)

// recent returns the time from which data is certain not to have settled, here or in another proxy.
func recent(r *proxy.Request) time.Time { return r.Now().Add(-r.Settle() / 2) }

// changeFrom returns what a write to any measurements of a database bears on, given its oldest time.
func changeFrom(r *proxy.Request, db string, oldest time.Time) []proxy.Change {
	if oldest.Before(recent(r)) {
		return changeOfDatabase(db)
	}
	return []proxy.Change{{Scope: databaseScope(db), Range: passing}}
}

// serveWrite forwards line protocol as a stream, and purges the ranges that it writes to.
func serveWrite(r *proxy.Request, v1 bool) {
	db, unit, known := targetOf(r.HTTP.URL.Query(), v1)
	packed := r.HTTP.Header.Get("Content-Encoding") == "gzip"
	scanner := lineproto.NewScanner(int64(unit), r.Now().UnixNano())
	var err error
	wait := r.WatchBody(func(body io.Reader) {
		if packed {
			body, err = gzip.NewReader(body)
		}
		if err == nil {
			_, err = io.Copy(scanner, body)
		}
	})
	r.Mutate(bypassWrite, sync.OnceValue(func() []proxy.Change {
		wait()
		touched, understood := scanner.Touched()
		if err != nil || !understood || !known {
			return changeOfDatabase(db)
		}
		var changes []proxy.Change
		for measurement, times := range touched {
			if measurement == lineproto.Unnamed {
				changes = append(changes, changeFrom(r, db, time.Unix(0, times.Start))...)
			} else {
				changes = append(changes, changeOfRows(db, measurement, times, recent(r))...)
			}
		}
		return changes
	}))
}

// targetOf returns the database that a write goes to and the unit of its times, and whether the unit is certain.
func targetOf(params url.Values, v1 bool) (db string, unit time.Duration, known bool) {
	db, precision := params.Get("db"), params.Get("precision")
	if !v1 {
		db, _, _ = strings.Cut(params.Get("bucket"), "/")
		if precision == "us" {
			precision = "u"
		}
	}
	unit, known = epochs[precision]
	return db, max(unit, 1), known && precision != "us" && precision != "µ"
}

// servePrometheusWrite forwards Prometheus's remote write, and purges the database if any sample is late.
func servePrometheusWrite(r *proxy.Request) {
	changes := changeFrom(r, r.HTTP.URL.Query().Get("db"), oldestSample(r))
	r.Mutate(bypassWrite, func() []proxy.Change { return changes })
}

// oldestSample returns the zero time for a body that it cannot read.
func oldestSample(r *proxy.Request) time.Time {
	const parseFactor = 16
	packed, err := r.Body()
	if err != nil {
		return time.Time{}
	}
	if size, err := snappy.DecodedLen(packed); err != nil || r.Hold(int64(size)*parseFactor) != nil {
		return time.Time{}
	}
	var write prompb.WriteRequest
	if body, err := snappy.Decode(nil, packed); err != nil || write.Unmarshal(body) != nil {
		return time.Time{}
	}
	millis := r.Now().UnixMilli()
	for _, s := range write.Timeseries {
		for _, sample := range s.Samples {
			millis = min(millis, sample.Timestamp)
		}
	}
	return time.UnixMilli(millis)
}

package influxdb

import (
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tscache/tscache/internal/proxy/influxdb/plan"
	"github.com/tscache/tscache/internal/proxy/influxdb/reply"
)

// limits is the origin's settings that act on a whole answer, and so do not show in its pieces.
type limits struct {
	// Known is false if the caller may not see the settings. Rows and Buckets are zero for no limit.
	Known         bool
	Rows, Buckets int64
	Version       string
}

var diagnostics = []string{"SHOW DIAGNOSTICS FOR 'config-httpd'", "SHOW DIAGNOSTICS FOR 'config-coordinator'", "SHOW DIAGNOSTICS FOR 'build'"}

// readLimits reads as much as there is of the results of diagnostics.
func readLimits(results []reply.Result, header http.Header) limits {
	settings := map[string]string{"Version": header.Get("X-Influxdb-Version")}
	for _, result := range results {
		for _, s := range result.Series {
			if rows, err := s.Texts(); err == nil && len(rows) == 1 {
				for i, name := range s.Columns {
					settings[name] = rows[0][i]
				}
			}
		}
	}
	l := limits{Version: strings.TrimPrefix(settings["Version"], "v")}
	rows, err := strconv.ParseInt(settings["max-row-limit"], 10, 64)
	l.Rows, l.Known = rows, err == nil
	l.Buckets, _ = strconv.ParseInt(settings["max-select-buckets"], 10, 64) // zero if it is not there
	return l
}

func (l limits) mayCutRows() bool { return !l.Known || l.Rows > 0 }

// marksLongSeries reports whether the origin needs reply.Format.MarkLong. It stopped during 1.7.
func (l limits) marksLongSeries() (bool, error) {
	parts := strings.SplitN(l.Version, ".", 3)
	if len(parts) < 3 || parts[0] != "1" {
		return false, plan.ErrVersion
	}
	minor, err := strconv.Atoi(parts[1])
	if err != nil || minor == 7 {
		return false, plan.ErrVersion
	}
	return minor < 7, nil
}

// seenLimit is the row limit as a reply that reached it showed it.
type seenLimit struct {
	mu    sync.Mutex
	rows  int64
	until time.Time
}

func (l *seenLimit) note(cut []reply.Result, now time.Time) {
	const remembered = 24 * time.Hour
	var rows int64
	for _, result := range cut {
		for i := range result.Series {
			rows += int64(result.Series[i].Len())
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.rows, l.until = rows, now.Add(remembered)
}

// reachedBy reports whether the origin, as far as is known, would cut an answer of so many rows.
func (l *seenLimit) reachedBy(rows int64, stated limits, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return stated.Rows > 0 && rows >= stated.Rows || now.Before(l.until) && rows >= l.rows
}

package influxdb

import (
	"time"

	"github.com/tscache/tscache/internal/proxy"
	"github.com/tscache/tscache/series"
)

// What is cached of a measurement has two scopes. Its rows are purged by range. Its
// names belong to no time, so they are purged whole, which costs only a small request.
type aspect string

const (
	rowScope    aspect = "rows"
	schemaScope aspect = "schema"
)

// anyMeasurement stands for the measurements of a FROM clause with a pattern. No measurement has that name.
const anyMeasurement = ""

func databaseScope(db string) string { return proxy.Digest(db) }

func (a aspect) of(db, measurement string) string { return proxy.Digest(string(a), db, measurement) }

func (src *source) scopes(a aspect) []string {
	scopes := []string{databaseScope(src.database)}
	if src.measurements == nil {
		return append(scopes, a.of(src.database, anyMeasurement))
	}
	for _, m := range src.measurements {
		scopes = append(scopes, a.of(src.database, m))
	}
	return scopes
}

func (src *source) schemaChanges() []proxy.Change {
	var changes []proxy.Change
	for _, scope := range src.scopes(schemaScope)[1:] {
		changes = append(changes, proxy.Change{Scope: scope, Range: series.All()})
	}
	return changes
}

func changeOfAll() []proxy.Change { return []proxy.Change{{Range: series.All()}} }

func changeOfDatabase(db string) []proxy.Change {
	return []proxy.Change{{Scope: databaseScope(db), Range: series.All()}}
}

// changeOfRows returns what a write or a delete in a range of one measurement bears on.
// Changes from `recent` on reach only what is held in memory, so that steady ingest stores nothing.
func changeOfRows(db, measurement string, r series.Range, recent time.Time) []proxy.Change {
	names := series.All()
	if r.Start >= recent.UnixNano() {
		names = passing
	}
	var changes []proxy.Change
	for _, m := range []string{measurement, anyMeasurement} {
		changes = append(changes, proxy.Change{Scope: rowScope.of(db, m), Range: r}, proxy.Change{Scope: schemaScope.of(db, m), Range: names})
	}
	return changes
}

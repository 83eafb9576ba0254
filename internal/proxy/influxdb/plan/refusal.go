package plan

import "github.com/tscache/tscache/internal/proxy"

// Refusal is an error that says why a statement is left to the origin. docs/influxdb.md lists them.
type Refusal = proxy.Bypass

const (
	// ErrRowOrder is for answers that depend on the order of rows from several series at one time.
	// That follows the state of InfluxDB's merge heap, which depends on the whole range.
	ErrRowOrder Refusal = "row-order"
	// ErrVersion is for answers on which versions of InfluxDB differ.
	ErrVersion Refusal = "version"

	errNotSelect     Refusal = "not-a-select"
	errLimit         Refusal = "limit"
	errTimeZone      Refusal = "time-zone"
	errDescending    Refusal = "descending"
	errSubquery      Refusal = "subquery"
	errFrom          Refusal = "from-clause"
	errGroupBy       Refusal = "group-by"
	errNoBuckets     Refusal = "no-buckets"
	errTimeCondition Refusal = "time-condition"
	errEmptyRange    Refusal = "empty-range"
	errUnbounded     Refusal = "unbounded-range"
	errCondition     Refusal = "condition"
	errFunction      Refusal = "function"
	errExpression    Refusal = "expression"
	errUnclearType   Refusal = "unclear-type"
	errPercentile    Refusal = "sparse-percentile"
	errInfinity      Refusal = "infinity"
)

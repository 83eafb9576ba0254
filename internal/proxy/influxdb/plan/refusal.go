package plan

import "github.com/tscache/tscache/internal/proxy"

// refusal is an error that says why a statement is left to the origin. docs/influxdb.md lists them.
type refusal = proxy.Bypass

const (
	// ErrRowOrder is for answers that depend on the order of rows from several series at one time.
	// That follows the state of InfluxDB's merge heap, which depends on the whole range.
	ErrRowOrder refusal = "row-order"
	// ErrVersion is for answers on which versions of InfluxDB differ.
	ErrVersion refusal = "version"

	errNotSelect     refusal = "not-a-select"
	errLimit         refusal = "limit"
	errTimeZone      refusal = "time-zone"
	errDescending    refusal = "descending"
	errSubquery      refusal = "subquery"
	errFrom          refusal = "from-clause"
	errGroupBy       refusal = "group-by"
	errNoBuckets     refusal = "no-buckets"
	errTimeCondition refusal = "time-condition"
	errEmptyRange    refusal = "empty-range"
	errUnbounded     refusal = "unbounded-range"
	errCondition     refusal = "condition"
	errFunction      refusal = "function"
	errExpression    refusal = "expression"
	errUnclearType   refusal = "unclear-type"
	errPercentile    refusal = "sparse-percentile"
	errInfinity      refusal = "infinity"
)

package prometheus

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/tscache/tscache/internal/proxy"
)

// maxQueryText bounds the depth of the syntax tree, and the time that parsing takes.
const maxQueryText = 32 << 10

var promQL = func() parser.Parser {
	functions := maps.Clone(parser.Functions)
	// Prometheus 2 has this function under its old name.
	old := *functions["double_exponential_smoothing"]
	old.Name = "holt_winters"
	functions[old.Name] = &old
	return parser.NewParser(parser.Options{EnableExperimentalFunctions: true, Functions: functions})
}()

func parse(query string) (parser.Expr, error) {
	if len(query) > maxQueryText {
		return nil, proxy.ErrTooLarge
	}
	return promQL.ParseExpr(query)
}

func setOf(lists ...string) map[string]bool {
	set := map[string]bool{}
	for _, name := range strings.Fields(strings.Join(lists, " ")) {
		set[name] = true
	}
	return set
}

// Functions whose value at one step depends on no other step. The parser knows more, and will learn more still.
const (
	onValues = `abs acos acosh asin asinh atan atanh ceil clamp clamp_max clamp_min cos cosh deg exp floor ln log10 log2 pi rad round
		sgn sin sinh sqrt tan tanh time vector day_of_month day_of_week day_of_year days_in_month hour minute month year`
	onWindows = `avg_over_time count_over_time last_over_time max_over_time min_over_time present_over_time quantile_over_time
		stddev_over_time stdvar_over_time sum_over_time`
	// VictoriaMetrics computes these with a scrape interval that it guesses from the first samples of the range.
	onIntervals = `changes delta deriv idelta increase irate rate resets timestamp histogram_quantile label_join label_replace`
	// It judges these by the whole range, or lacks them.
	onlyPrometheus = `absent absent_over_time scalar sort sort_desc predict_linear holt_winters double_exponential_smoothing first_over_time
		mad_over_time histogram_avg histogram_count histogram_fraction histogram_stddev histogram_stdvar histogram_sum`
)

var safeFunctions = map[Dialect]map[string]bool{
	Prometheus:             setOf(onValues, onWindows, onIntervals, onlyPrometheus),
	VictoriaMetrics:        setOf(onValues, onWindows),
	VictoriaMetricsRegular: setOf(onValues, onWindows, onIntervals),
}

// analysis decides whether an expression can be evaluated in pieces, and how far from a step its samples lie.
type analysis struct {
	dialect Dialect
	// before leaves out the lookback.
	before, after time.Duration
}

// window is how far before and after a step a part of an expression is evaluated.
type window struct{ before, after time.Duration }

// shifted takes in an offset and a range. It never moves inwards, which errs towards fetching again.
func (w window) shifted(offset, length time.Duration) window {
	const far = 50 * 365 * 24 * time.Hour // beyond any data, and short of overflow
	return window{min(w.before+min(max(offset, 0), far)+min(length, far), far), min(w.after-max(min(offset, 0), -far), far)}
}

// check returns why e cannot be split, or "".
func (a *analysis) check(e parser.Expr, w window) proxy.Bypass {
	switch e := e.(type) {
	case *parser.NumberLiteral, *parser.StringLiteral:
		return ""
	case *parser.ParenExpr:
		return a.check(e.Expr, w)
	case *parser.UnaryExpr:
		if mixesNames(e.Expr) {
			return "several-metric-names"
		}
		return a.check(e.Expr, w)
	case *parser.BinaryExpr:
		if a.dialect.victoria() && e.Op.IsSetOperator() {
			return "victoriametrics"
		}
		return a.checkAll(w, e.LHS, e.RHS)
	case *parser.AggregateExpr:
		return a.checkAggregate(e, w)
	case *parser.Call:
		return a.checkCall(e, w)
	case *parser.VectorSelector:
		if a.dialect == VictoriaMetrics {
			return "victoriametrics"
		}
		return a.checkSelector(e, w)
	case *parser.MatrixSelector:
		if selector, ok := e.VectorSelector.(*parser.VectorSelector); ok && e.RangeExpr == nil {
			return a.checkSelector(selector, w.shifted(0, e.Range))
		}
		return "duration-expression"
	case *parser.SubqueryExpr:
		switch {
		case e.Timestamp != nil || e.StartOrEnd != 0:
			return "at-modifier"
		case e.RangeExpr != nil || e.StepExpr != nil || e.OriginalOffsetExpr != nil:
			return "duration-expression"
		case a.dialect.victoria():
			return "victoriametrics"
		}
		return a.check(e.Expr, w.shifted(e.OriginalOffset, e.Range))
	}
	return "unknown-syntax"
}

func (a *analysis) checkAll(w window, exprs ...parser.Expr) proxy.Bypass {
	for _, e := range exprs {
		if reason := a.check(e, w); reason != "" {
			return reason
		}
	}
	return ""
}

func (a *analysis) checkSelector(e *parser.VectorSelector, w window) proxy.Bypass {
	switch {
	case e.Timestamp != nil || e.StartOrEnd != 0:
		return "at-modifier"
	case e.OriginalOffsetExpr != nil:
		return "duration-expression"
	case e.Anchored || e.Smoothed:
		return "unknown-syntax"
	}
	w = w.shifted(e.OriginalOffset, 0)
	a.before, a.after = max(a.before, w.before), max(a.after, w.after)
	return ""
}

func (a *analysis) checkAggregate(e *parser.AggregateExpr, w window) proxy.Bypass {
	switch e.Op {
	case parser.SUM, parser.AVG, parser.MIN, parser.MAX, parser.COUNT, parser.GROUP, parser.STDDEV, parser.STDVAR:
	case parser.QUANTILE, parser.COUNT_VALUES:
		// Some versions evaluate the parameter at the first step only.
		if !isLiteral(e.Param) {
			return "varying-parameter"
		}
	default:
		return errTied // see ranking
	}
	return a.check(e.Expr, w)
}

func (a *analysis) checkCall(e *parser.Call, w window) proxy.Bypass {
	switch name := e.Func.Name; {
	case !safeFunctions[Prometheus][name]:
		return "unknown-function"
	case !safeFunctions[a.dialect][name]:
		return "victoriametrics"
	case name != "last_over_time" && slices.ContainsFunc(e.Args, func(arg parser.Expr) bool {
		return arg.Type() == parser.ValueTypeMatrix && mixesNames(arg)
	}):
		return "several-metric-names"
	}
	return a.checkAll(w, e.Args...)
}

func isLiteral(e parser.Expr) bool {
	switch e := e.(type) {
	case *parser.ParenExpr:
		return isLiteral(e.Expr)
	case *parser.BinaryExpr:
		return isLiteral(e.LHS) && isLiteral(e.RHS)
	case *parser.NumberLiteral, *parser.StringLiteral:
		return true
	}
	return false
}

// mixesNames reports whether two series of e might differ only in their names. Negation and the functions
// of a window drop the name, and fail if such series occur anywhere in the range, even at different times.
func mixesNames(e parser.Node) bool {
	switch e := e.(type) {
	case *parser.VectorSelector:
		return !slices.ContainsFunc(e.LabelMatchers, func(m *labels.Matcher) bool {
			return m.Name == model.MetricNameLabel && m.Type == labels.MatchEqual
		})
	case *parser.BinaryExpr:
		if e.Op == parser.LOR {
			return true
		}
	case *parser.AggregateExpr:
		if e.Without || !slices.Contains(e.Grouping, model.MetricNameLabel) {
			return false
		}
	case *parser.StringLiteral:
		return e.Val == model.MetricNameLabel // the target of label_replace or label_join
	}
	return slices.ContainsFunc(parser.Children(e), mixesNames)
}

package querykey

import (
	"github.com/influxdata/influxql"
)

// Format prints a statement so that it parses back to the same meaning. The
// parser's own String does not: it prints a / -b as a / -1 * b, and fill(1e21)
// with an exponent that it cannot read.
func Format(stmt *influxql.SelectStatement) string {
	return faithful(stmt).String()
}

// FormatExpr is Format for one expression.
func FormatExpr(e influxql.Expr) string {
	return grouped(e).String()
}

func faithful(stmt *influxql.SelectStatement) *influxql.SelectStatement {
	out := *stmt
	out.Condition = grouped(stmt.Condition)
	out.Fields, out.Dimensions, out.Sources = nil, nil, nil
	for _, f := range stmt.Fields {
		out.Fields = append(out.Fields, &influxql.Field{Expr: grouped(f.Expr), Alias: f.Alias})
	}
	for _, d := range stmt.Dimensions {
		out.Dimensions = append(out.Dimensions, &influxql.Dimension{Expr: grouped(d.Expr)})
	}
	for _, source := range stmt.Sources {
		if sub, ok := source.(*influxql.SubQuery); ok {
			source = &influxql.SubQuery{Statement: faithful(sub.Statement)}
		}
		out.Sources = append(out.Sources, source)
	}
	if v, ok := stmt.FillValue.(float64); ok {
		out.FillValue = &influxql.NumberLiteral{Val: v}
	}
	return &out
}

// grouped returns a copy of e with parentheses wherever precedence alone would give another tree.
func grouped(e influxql.Expr) influxql.Expr {
	switch e := e.(type) {
	case *influxql.ParenExpr:
		return &influxql.ParenExpr{Expr: grouped(e.Expr)}
	case *influxql.Call:
		call := &influxql.Call{Name: e.Name}
		if influxql.IdentNeedsQuotes(e.Name) && e.Name != "distinct" {
			call.Name = influxql.QuoteIdent(e.Name)
		}
		for _, arg := range e.Args {
			call.Args = append(call.Args, grouped(arg))
		}
		return call
	case *influxql.Distinct:
		return grouped(e.NewCall())
	case *influxql.BinaryExpr:
		return &influxql.BinaryExpr{Op: e.Op, LHS: operand(e.LHS, e.Op.Precedence()), RHS: operand(e.RHS, e.Op.Precedence()+1)}
	default:
		return e
	}
}

func operand(e influxql.Expr, precedence int) influxql.Expr {
	if b, ok := e.(*influxql.BinaryExpr); ok && b.Op.Precedence() < precedence {
		return &influxql.ParenExpr{Expr: grouped(e)}
	}
	return grouped(e)
}

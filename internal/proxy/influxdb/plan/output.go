package plan

import (
	"math"

	"github.com/influxdata/influxql"

	"github.com/tscache/tscache/internal/proxy/influxdb/schema"
	"github.com/tscache/tscache/series"
)

// output computes one column of an answer from the filled columns of the view.
type output struct {
	// typ is influxql.Unknown if there can only be nulls.
	typ        influxql.DataType
	isConstant bool
	// column is set if the output is just that column.
	column string
	// bind returns the function that computes the cells of a series.
	bind func(*series.Series) cells
}

type cells func(row int) (series.Value, error)

var (
	unary = map[string]func(float64) float64{
		"abs": math.Abs, "floor": math.Floor, "ceil": math.Ceil, "round": math.Round, "sqrt": math.Sqrt,
		"sin": math.Sin, "cos": math.Cos, "tan": math.Tan, "asin": math.Asin, "acos": math.Acos, "atan": math.Atan,
		"exp": math.Exp, "ln": math.Log, "log2": math.Log2, "log10": math.Log10,
	}
	binary = map[string]func(x, y float64) float64{
		"pow": math.Pow, "atan2": math.Atan2, "log": func(x, base float64) float64 { return math.Log(x) / math.Log(base) },
	}
)

func (p *Plan) compile(e influxql.Expr) (output, error) {
	if v, ok := constant(e); ok {
		o := output{typ: influxql.Float, isConstant: true}
		if v.Kind() == series.KindInt {
			o.typ = influxql.Integer
		}
		o.bind = func(*series.Series) cells { return func(int) (series.Value, error) { return v, nil } }
		return o, nil
	}
	switch e := e.(type) {
	case *influxql.ParenExpr:
		return p.compile(e.Expr)
	case *influxql.BinaryExpr:
		return p.compileOperator(e)
	case *influxql.Call:
		if unary[e.Name] != nil || binary[e.Name] != nil {
			return p.compileMath(e)
		}
	}
	c, err := p.use(e)
	return output{typ: c.Type, column: c.Name, bind: func(s *series.Series) cells {
		column := s.Column(c.Name)
		return func(row int) (series.Value, error) { return column.Value(row), nil }
	}}, err
}

func constant(e influxql.Expr) (series.Value, bool) {
	switch e := e.(type) {
	case *influxql.IntegerLiteral:
		return series.Int(e.Val), true
	case *influxql.NumberLiteral:
		return series.Float(e.Val), true
	}
	return series.Value{}, false
}

func (p *Plan) compileOperator(e *influxql.BinaryExpr) (output, error) {
	a, b, err := p.operands(e.LHS, e.RHS)
	if err != nil {
		return output{}, err
	}
	typ := influxql.Float
	if a.typ != influxql.Float && b.typ != influxql.Float && e.Op != influxql.DIV {
		typ = influxql.Integer
	}
	switch e.Op {
	case influxql.ADD, influxql.SUB, influxql.MUL, influxql.DIV:
	case influxql.MOD:
		p.Exact = true
	case influxql.BITWISE_AND, influxql.BITWISE_OR, influxql.BITWISE_XOR:
		if typ != influxql.Integer {
			return output{}, errExpression
		}
	default:
		return output{}, errExpression
	}
	return apply(typ, a, b, func(x, y series.Value) (series.Value, error) {
		if typ == influxql.Integer {
			return series.Int(integerOperator(e.Op, x.Int(), y.Int())), nil
		}
		return series.Float(floatOperator(e.Op, x.Float(), y.Float())), nil
	}), nil
}

func (p *Plan) compileMath(call *influxql.Call) (output, error) {
	one, two := unary[call.Name], binary[call.Name]
	if one != nil && len(call.Args) != 1 || two != nil && len(call.Args) != 2 {
		return output{}, errExpression
	}
	var second influxql.Expr = &influxql.IntegerLiteral{}
	if two != nil {
		second = call.Args[1]
	}
	a, b, err := p.operands(call.Args[0], second)
	if err != nil {
		return output{}, err
	}
	// InfluxDB folds a call on constants before it names the column.
	if a.isConstant && b.isConstant {
		return output{}, errExpression
	}
	typ := influxql.Float
	switch call.Name {
	case "abs":
		typ = a.typ
	case "floor", "ceil", "round":
		typ, p.Exact = a.typ, true
	case "asin", "acos":
		// The origin's type check, which has its own idea of an expression's type, wants a float.
		if a.typ == influxql.Integer || a.column == "" {
			return output{}, errExpression
		}
		fallthrough
	default:
		p.Exact = true
	}
	return apply(typ, a, b, func(x, y series.Value) (series.Value, error) {
		switch {
		case two != nil:
			return series.Float(two(x.Float(), y.Float())), nil
		case typ != influxql.Integer:
			return series.Float(one(x.Float())), nil
		case call.Name == "abs" && x.Int() < 0:
			return x, ErrVersion // 1.6 leaves it negative
		}
		return x, nil
	}), nil
}

func (p *Plan) operands(lhs, rhs influxql.Expr) (a, b output, err error) {
	if a, err = p.compile(lhs); err != nil {
		return a, b, err
	}
	if b, err = p.compile(rhs); err != nil {
		return a, b, err
	}
	for _, typ := range []influxql.DataType{a.typ, b.typ} {
		if !schema.IsNumeric(typ) && typ != influxql.Unknown {
			return a, b, errExpression
		}
	}
	return a, b, nil
}

// apply returns the output fn(a, b), which is null if either is.
func apply(typ influxql.DataType, a, b output, fn func(x, y series.Value) (series.Value, error)) output {
	return output{typ: typ, isConstant: a.isConstant && b.isConstant, bind: func(s *series.Series) cells {
		left, right := a.bind(s), b.bind(s)
		return func(row int) (series.Value, error) {
			x, err := left(row)
			if err != nil || x.Kind() == series.KindNull {
				return x, err
			}
			y, err := right(row)
			if err != nil || y.Kind() == series.KindNull {
				return y, err
			}
			return fn(x, y)
		}
	}}
}

func integerOperator(op influxql.Token, x, y int64) int64 {
	switch op {
	case influxql.ADD:
		return x + y
	case influxql.SUB:
		return x - y
	case influxql.MUL:
		return x * y
	case influxql.BITWISE_AND:
		return x & y
	case influxql.BITWISE_OR:
		return x | y
	case influxql.BITWISE_XOR:
		return x ^ y
	}
	if y == 0 {
		return 0
	}
	return x % y
}

func floatOperator(op influxql.Token, x, y float64) float64 {
	switch op {
	case influxql.ADD:
		return x + y
	case influxql.SUB:
		return x - y
	case influxql.MUL:
		return x * y
	case influxql.MOD:
		return math.Mod(x, y)
	}
	if y == 0 {
		return 0
	}
	return x / y
}

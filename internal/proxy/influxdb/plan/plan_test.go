package plan

import (
	"testing"
	"time"

	"github.com/influxdata/influxql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tscache/tscache/internal/proxy/influxdb/schema"
	"github.com/tscache/tscache/series"
)

var names = schema.Schema{"host": influxql.Tag, "a b": influxql.Tag, "f": influxql.Float, "i": influxql.Integer, "s": influxql.String}

func planOf(text string) (*Plan, error) {
	stmt, err := influxql.ParseStatement(text)
	if err != nil {
		return nil, err
	}
	sel, err := Read(stmt, "db", time.Unix(1000, 0))
	if err != nil {
		return nil, err
	}
	return sel.Plan(names)
}

func TestViewIsBare(t *testing.T) {
	for text, want := range map[string]string{
		`SELECT sum(i) / -mean("f"::field) AS x FROM m WHERE time > 0 GROUP BY *, time(90m, -1h) fill(3)`: `SELECT count(f), mean(f), sum(i) FROM m GROUP BY time(90m, 30m), "a b", host fill(none)`,
		`SELECT time, *::field, i::float FROM m WHERE s != 'x' AND time > 0 AND f > 0.00001`:              `SELECT f, i, i::float, s FROM m WHERE f > 0.00001 AND s::string != 'x'`,
	} {
		p, err := planOf(text)
		require.NoError(t, err)
		assert.Equal(t, want, p.View.String())
	}
}

func TestWholeBucketsAndCutsTileARange(t *testing.T) {
	grid := Grid{Step: 5, Offset: 2}
	for start := int64(-12); start < 12; start++ {
		for end := start; end < 12; end++ {
			r := series.Range{Start: start, End: end}
			parts, times := grid.Cuts(r), uint64(0)
			for _, cut := range parts {
				assert.Equal(t, grid.Floor(cut.Start), grid.Floor(cut.End), r)
				assert.Less(t, cut.Span(), uint64(4), r)
			}
			if whole := grid.Whole(r); whole.Valid() {
				assert.Empty(t, grid.Cuts(whole), r)
				parts = append(parts, whole)
			}
			for _, part := range parts {
				times += part.Span() + 1
			}
			assert.Equal(t, r.Span()+1, times, r)
			assert.Equal(t, []series.Range{r}, series.Join(parts))
		}
	}
}

// FuzzPlan requires that the catalogue can read back any view, and that it then implies itself.
func FuzzPlan(f *testing.F) {
	f.Add(`SELECT percentile(f, 9.5), count(distinct i), max(*) FROM d.r./m\// WHERE host =~ /^(a|b)$/ AND time > now() - 1h GROUP BY time(1m), /h/`)
	f.Add(`SELECT *, f % -i FROM m, n WHERE (s !~ /x/ OR i * 2 < f) AND time < '2020-01-01' GROUP BY nope`)
	f.Fuzz(func(t *testing.T, text string) {
		p, err := planOf(text)
		if err != nil {
			return
		}
		again, err := ParseView(p.View.String(), names)
		require.NoError(t, err, p.View.String())
		require.Equal(t, p.View.String(), again.String())
		d, ok := Derive(p.View, again, true)
		assert.True(t, ok && d.Rest == nil)
	})
}

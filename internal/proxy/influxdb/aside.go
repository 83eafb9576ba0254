package influxdb

import (
	"context"
	"math"

	"github.com/tscache/tscache/internal/proxy"
	"github.com/tscache/tscache/series"
)

// never is a time that does not settle. What is kept at it stays in memory, for the staleness limit.
const never = math.MaxInt64 - 1

// aside is a small reply of the origin that is cached whole, as one row: a schema, or some cut buckets.
type aside struct {
	key, name          string
	otherNames, scopes []string
	// over is the data that the reply depends on. It is stored once that has settled, and purged with it.
	over  series.Range
	fetch func(context.Context) (string, error)
	// spare, if set, is tried before fetch. If it returns true, the text is empty.
	spare func(context.Context) bool
}

func (q *request) readAside(ctx context.Context, a aside) (string, error) {
	at := series.Range{Start: min(a.over.End, never), End: min(a.over.End, never)}
	query := proxy.Query{
		Key: proxy.Digest(q.key, a.key), Name: a.name, OtherNames: a.otherNames, Scopes: a.scopes, Aside: true,
		Range: at, Before: int64(min(a.over.Span(), math.MaxInt64)),
		Fetch: func(ctx context.Context, _ series.Range) (series.Frame, error) {
			text, err := a.fetch(ctx)
			row := series.New("", nil, "text")
			row.AppendRow(at.Start, series.String(text))
			return series.Frame{Series: []series.Series{row}}, err
		},
	}
	if a.spare != nil {
		query.Derive = func(ctx context.Context, _ []series.Range) []proxy.Derived {
			if !a.spare(ctx) {
				return nil
			}
			return []proxy.Derived{{Range: at}}
		}
	}
	answer, err := q.Read(ctx, query)
	if err != nil {
		return "", err
	}
	var text string
	err = answer.EachBatch(func(s *series.Series, _ bool) error {
		text = s.Columns[0].Value(0).Text()
		return nil
	})
	return text, err
}

// passing is the range for an aside that is not worth storing, since its query moves with the clock.
var passing = series.Range{Start: never, End: never}

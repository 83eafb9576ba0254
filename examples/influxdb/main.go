// Command influxdb uses TSCache's client beside InfluxDB's, with no proxy
// between them. It runs each query given, and asks InfluxDB only for the times
// that the cache lacks.
//
//	go run ./examples/influxdb -db telegraf \
//	    "SELECT usage_user FROM cpu WHERE time > now() - 2h GROUP BY *" \
//	    "SELECT usage_user FROM cpu WHERE time > now() - 3h GROUP BY *"
//
// It suits queries whose rows for a range are those for its parts, as a raw SELECT's are.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/influxdata/influxdb1-client/models"
	influx "github.com/influxdata/influxdb1-client/v2"

	"github.com/tscache/tscache/client"
	"github.com/tscache/tscache/series"
)

// settle is the age from which points are taken not to change. Younger ones are never cached.
const settle = 5 * time.Minute

func main() {
	cacheAddr := flag.String("cache", "127.0.0.1:11211", "the address of tscache serve")
	influxURL := flag.String("influxdb", "http://127.0.0.1:8086", "the URL of InfluxDB")
	database := flag.String("db", "", "the database")
	flag.Parse()
	if err := run(context.Background(), os.Stdout, *cacheAddr, *influxURL, *database, flag.Args()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer, cacheAddr, influxURL, database string, queries []string) error {
	db, err := influx.NewHTTPClient(influx.HTTPConfig{Addr: influxURL, Timeout: time.Minute})
	if err != nil {
		return err
	}
	defer db.Close()
	cache, err := client.New(client.Config{Addr: cacheAddr, FetchTTL: 24 * time.Hour, OnError: func(err error) { log.Print("cache: ", err) }})
	if err != nil {
		return err
	}
	defer cache.Close()

	for _, text := range queries {
		query, err := client.ParseInfluxQL(text, time.Now())
		if err != nil {
			return err
		}
		loaded := 0
		load := func(_ context.Context, r series.Range) (series.Frame, error) {
			f, err := ask(db, influx.NewQuery(query.Over(r), database, "ns"))
			loaded += f.Rows()
			return f, err
		}

		edge := time.Now().Add(-settle).UnixNano()
		var settled, live series.Frame
		if r := query.Range.Intersect(series.Range{Start: query.Range.Start, End: edge}); r.Valid() {
			// The query's key says nothing of where it runs.
			key := client.Key(fmt.Sprintf("%q %q %s", influxURL, database, query.Key))
			if settled, err = cache.Fetch(ctx, key, r, load); err != nil {
				return err
			}
		}
		if r := query.Range.Intersect(series.Range{Start: edge + 1, End: query.Range.End}); r.Valid() {
			if live, err = load(ctx, r); err != nil {
				return err
			}
		}
		all := series.Merge(settled, live)
		fmt.Fprintf(out, "%d series, %d rows, %d of them from InfluxDB\n", len(all.Series), all.Rows(), loaded)
	}
	return nil
}

func ask(db influx.Client, query influx.Query) (series.Frame, error) {
	query.Chunked = true // a chunked reply is never cut short by the server's row limit
	var f series.Frame
	reply, err := db.Query(query)
	if err != nil {
		return f, err
	}
	for _, result := range reply.Results {
		for _, rows := range result.Series {
			s, err := convert(rows)
			if err != nil {
				return f, err
			}
			f.Series = append(f.Series, s)
		}
	}
	f.Normalize()
	return f, reply.Error()
}

func convert(rows models.Row) (series.Series, error) {
	var tags []series.Tag
	for key, value := range rows.Tags {
		tags = append(tags, series.Tag{Key: key, Value: value})
	}
	s := series.New(rows.Name, tags, rows.Columns[1:]...)
	for _, row := range rows.Values {
		cells := make([]series.Value, len(row))
		for i, v := range row {
			switch v := v.(type) {
			case string:
				cells[i] = series.String(v)
			case bool:
				cells[i] = series.Bool(v)
			case json.Number:
				if n, err := v.Int64(); err == nil {
					cells[i] = series.Int(n)
				} else if x, err := v.Float64(); err == nil {
					cells[i] = series.Float(x)
				} else {
					return s, err
				}
			}
		}
		s.AppendRow(cells[0].Int(), cells[1:]...)
	}
	return s, nil
}

package cache_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/tscache/tscache/cache"
	"github.com/tscache/tscache/series"
)

func ExampleCache_Fetch() {
	dir, err := os.MkdirTemp("", "tscache")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	c, err := cache.Open(cache.Config{Device: filepath.Join(dir, "cache.img"), Size: 16 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	// load stands for a database with a row every ten seconds.
	load := func(_ context.Context, gap series.Range) (series.Frame, error) {
		fmt.Println("database asked for", gap)
		s := series.New("cpu", []series.Tag{{Key: "host", Value: "a"}}, "user")
		for t := (gap.Start + 9) / 10 * 10; t <= gap.End; t += 10 {
			s.AppendRow(t, series.Float(float64(t)/100))
		}
		return series.Frame{Series: []series.Series{s}}, nil
	}
	for _, r := range []series.Range{{Start: 100, End: 200}, {Start: 120, End: 220}} {
		f, err := c.Fetch(context.Background(), "cpu-of-a", r, load)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(f.Rows(), "rows, the first", f.Series[0].Column("user").Value(0).Float())
	}
	// Output:
	// database asked for [100,200]
	// 11 rows, the first 1
	// database asked for [201,220]
	// 11 rows, the first 1.2
}

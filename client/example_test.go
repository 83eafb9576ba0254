package client_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/tscache/tscache/client"
	"github.com/tscache/tscache/series"
)

func Example() {
	c, err := client.New(client.Config{Addr: serverAddr})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	ctx := context.Background()

	cpu := series.New("cpu", []series.Tag{{Key: "host", Value: "a"}}, "user")
	cpu.AppendRow(100, series.Float(1.5))
	cpu.AppendRow(160, series.Float(1.7))
	frame := series.Frame{Series: []series.Series{cpu}}
	if err := c.Set(ctx, "cpu-a", series.Range{Start: 100, End: 199}, frame, series.SetOptions{TTL: time.Hour}); err != nil {
		log.Fatal(err)
	}

	got, err := c.Get(ctx, "cpu-a", series.Range{Start: 150, End: 250}, series.GetOptions{Partial: series.PartialAny})
	if err != nil {
		log.Fatal(err)
	}
	for _, s := range got.Frame.Series {
		for row, t := range s.Times {
			fmt.Println(s.Name, t, s.Column("user").Value(row).Float())
		}
	}
	fmt.Println("missing:", got.Missing)
	// Output:
	// cpu 160 1.7
	// missing: [[200,250]]
}

func ExampleClient_Fetch() {
	c, err := client.New(client.Config{Addr: serverAddr, FetchTTL: 24 * time.Hour})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	// This stands for a database query.
	load := func(_ context.Context, gap series.Range) (series.Frame, error) {
		fmt.Println("loading", gap)
		s := series.New("meter", nil, "watts")
		for t := gap.Start; t <= gap.End; t++ {
			s.AppendRow(t, series.Int(40+t%3))
		}
		return series.Frame{Series: []series.Series{s}}, nil
	}
	key := client.Key("SELECT watts FROM meter")
	for _, window := range []series.Range{{Start: 0, End: 59}, {Start: 10, End: 69}, {Start: 20, End: 29}} {
		frame, err := c.Fetch(context.Background(), key, window, load)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(frame.Rows(), "rows for", window)
	}
	// Output:
	// loading [0,59]
	// 60 rows for [0,59]
	// loading [60,69]
	// 60 rows for [10,69]
	// 10 rows for [20,29]
}

func ExampleKey() {
	fmt.Println(client.Key("abc"))
	// Output: a9993e364706816aba3e25717850c26c9cd0d89d
}

func ExampleParseInfluxQL() {
	now := time.Unix(3600, 0)
	a, err := client.ParseInfluxQL("SELECT v FROM cpu WHERE host = 'a' AND time >= now() - 1h AND time < now()", now)
	if err != nil {
		log.Fatal(err)
	}
	b, err := client.ParseInfluxQL(a.Over(series.Range{Start: 5, End: 9}), now)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(a.Range, b.Range, a.Key == b.Key)
	// Output: [0,3599999999999] [5,9] true
}

package series_test

import (
	"fmt"
	"log"

	"github.com/tscache/tscache/series"
)

func ExampleRollup() {
	cpu := series.New("cpu", nil, "load")
	cpu.AppendRow(0, series.Float(1))
	cpu.AppendRow(30, series.Float(2))
	cpu.AppendRow(150, series.Float(4))

	rollup, err := series.NewRollup(series.RollupOptions{Step: 60, Agg: series.AggMean})
	if err != nil {
		log.Fatal(err)
	}
	if err := rollup.Add(&cpu); err != nil {
		log.Fatal(err)
	}
	minutes := rollup.Frame().Series[0]
	for row, t := range minutes.Times {
		fmt.Println(t, minutes.Column("load").Value(row).Float())
	}
	// Output:
	// 0 1.5
	// 120 4
}

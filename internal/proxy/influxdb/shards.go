package influxdb

import (
	"slices"
	"time"

	"github.com/influxdata/influxql"

	"github.com/tscache/tscache/internal/proxy/influxdb/reply"
)

// shardLengths has the shard duration of each retention policy of a database.
type shardLengths []time.Duration

func (src *source) policiesStatement() string {
	return "SHOW RETENTION POLICIES ON " + influxql.QuoteIdent(src.database)
}

// readShardLengths reads the result of policiesStatement, if it is among the results.
func readShardLengths(results []reply.Result) (lengths shardLengths) {
	for _, result := range results {
		for _, s := range result.Series {
			at := slices.Index(s.Columns, "shardGroupDuration")
			rows, _ := s.Texts() // none if they cannot be read
			for i := 0; at >= 0 && i < len(rows); i++ {
				if length, err := time.ParseDuration(rows[i][at]); err == nil {
					lengths = append(lengths, length)
				}
			}
		}
	}
	return lengths
}

// end returns the last time of the shard that holds t. A point anywhere in a shard adds its names to all of it.
func (l shardLengths) end(t int64) int64 {
	if len(l) == 0 {
		l = shardLengths{7 * 24 * time.Hour} // the longest default, on whose borders the others end too
	}
	end := t
	for _, length := range l {
		next := time.Unix(0, t).Truncate(length).Add(length)
		if next.After(time.Unix(0, never)) {
			return never
		}
		end = max(end, next.UnixNano()-1)
	}
	return end
}

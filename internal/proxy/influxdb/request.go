package influxdb

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/influxdata/influxql"

	"github.com/tscache/tscache/internal/proxy"
	"github.com/tscache/tscache/internal/proxy/influxdb/plan"
	"github.com/tscache/tscache/internal/proxy/influxdb/reply"
)

const (
	// maxQueryText and maxNesting bound the recursion of the parser and of all that walks its trees.
	maxQueryText = 64 << 10
	maxNesting   = 64
	// maxStatements bounds the requests to the origin that one of a client's leads to.
	maxStatements = 64

	bypassUnparsed proxy.Bypass = "unparsed"
	bypassFormat   proxy.Bypass = "format"
)

// request is a client's request to /query.
type request struct {
	*proxy.Request
	kind *Kind
	// inURL and inBody are the parameters that go on to the origin, each where the client put it.
	// InfluxDB takes credentials from the URL only.
	inURL, inBody url.Values
	// key stands for those parameters.
	key string
}

func (k *Kind) serveQuery(r *proxy.Request) {
	form, err := r.Form()
	if err != nil {
		forwardUnread(r)
		return
	}
	query, err := parseQuery(form)
	if err != nil {
		forwardUnparsed(r, form.Get("q"))
		return
	}
	if changes := changesOf(query, form.Get("db")); len(changes) > 0 {
		r.Mutate(bypassWrite, func() []proxy.Change { return changes })
		return
	}
	if err := k.newRequest(r, form).serve(query, form); err != nil {
		r.Fail(err)
	}
}

func (k *Kind) newRequest(r *proxy.Request, form url.Values) *request {
	q := &request{Request: r, kind: k, inURL: r.HTTP.URL.Query()}
	shared := maps.Clone(form)
	for _, name := range []string{"q", "params", "epoch", "chunked", "chunk_size", "pretty"} {
		shared.Del(name)
		q.inURL.Del(name)
	}
	if r.HTTP.Method == http.MethodPost {
		q.inBody = url.Values{}
		for name, values := range shared {
			if n := len(values) - len(q.inURL[name]); n > 0 {
				q.inBody[name] = values[:n]
			}
		}
	}
	if q.inURL.Has("u") || q.inURL.Has("p") {
		r.AddCredential(q.inURL.Get("u"), q.inURL.Get("p"))
	}
	q.key = shared.Encode()
	return q
}

func (q *request) serve(query *influxql.Query, form url.Values) error {
	now := q.Now()
	selects := make([]plan.Select, len(query.Statements))
	for i, statement := range query.Statements {
		if stmt, ok := statement.(*influxql.SelectStatement); ok {
			q.Describe(nameOf(stmt))
		}
		var err error
		if selects[i], err = plan.Read(statement, form.Get("db"), now); err != nil {
			return err
		}
	}
	if len(selects) == 0 || len(selects) > maxStatements {
		return proxy.Bypass("statements")
	}
	format, err := formatOf(q.HTTP, form)
	if err != nil {
		return err
	}
	return q.answer(q.Context(), selects, format)
}

// parseQuery reads the statements with their bound parameters, as InfluxDB does.
func parseQuery(form url.Values) (*influxql.Query, error) {
	text := strings.TrimSpace(form.Get("q"))
	if len(text) > maxQueryText || nesting(text) > maxNesting {
		return nil, bypassUnparsed
	}
	parser := influxql.NewParser(strings.NewReader(text))
	if encoded := form.Get("params"); encoded != "" {
		var params map[string]any
		decoder := json.NewDecoder(strings.NewReader(encoded))
		decoder.UseNumber()
		if err := decoder.Decode(&params); err != nil {
			return nil, err
		}
		for _, param := range params {
			// InfluxDB refuses a number such as 1e3 even if no statement uses it.
			if _, bad := influxql.BindValue(param).(influxql.ErrorValue); bad {
				return nil, bypassUnparsed
			}
		}
		parser.SetParams(params)
	}
	return parser.ParseQuery()
}

// nesting returns how deep the parentheses go, counting those in quotes too.
func nesting(text string) (deepest int) {
	depth := 0
	for i := range len(text) {
		switch text[i] {
		case '(':
			depth++
			deepest = max(deepest, depth)
		case ')':
			depth = max(depth-1, 0)
		}
	}
	return deepest
}

// epochs has InfluxDB's units. It reads those it does not know, µ among them, as nanoseconds.
var epochs = map[string]time.Duration{
	"": 0, "n": 1, "ns": 1, "µ": 1, "us": 1, "u": time.Microsecond, "ms": time.Millisecond, "s": time.Second, "m": time.Minute, "h": time.Hour,
}

func formatOf(in *http.Request, form url.Values) (reply.Format, error) {
	accept := strings.ToLower(strings.Join(in.Header.Values("Accept"), ","))
	format := reply.Format{MessagePack: in.Header.Get("Accept") == "application/x-msgpack"}
	epoch, known := epochs[strings.TrimSpace(form.Get("epoch"))]
	unusual := strings.Contains(accept, "csv") || strings.Contains(accept, "text/*") || strings.Contains(accept, "msgpack") && !format.MessagePack
	if !known || unusual || form.Get("async") == "true" || in.URL.Query().Get("pretty") == "true" {
		return format, bypassFormat
	}
	format.Epoch = epoch
	if form.Get("chunked") == "true" {
		format.Chunk = reply.DefaultChunk
		if size, err := strconv.Atoi(form.Get("chunk_size")); err == nil && size > 0 {
			format.Chunk = size
		}
	}
	return format, nil
}

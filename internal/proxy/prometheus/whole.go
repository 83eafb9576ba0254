package prometheus

import (
	"encoding/json"
	"net/url"

	"github.com/tscache/tscache/internal/proxy"
)

// serveInstant answers instant queries and lists of labels and series.
func (k *Kind) serveInstant(r *proxy.Request) {
	form, err := r.Form()
	if err != nil {
		r.Fail(err)
		return
	}
	noteCredentials(r, form)
	name := form.Get("query")
	if names := k.Names(name); names != nil {
		name = names[0]
	}
	serveWhole(r, form, name, "")
}

// serveWhole answers a request that is not split. The method is part of the key since some endpoints take only GET.
func serveWhole(r *proxy.Request, form url.Values, name string, reason proxy.Bypass) {
	r.Describe(form.Get("query"))
	key := form.Encode()
	if !form.Has("query") {
		key = r.HTTP.Method + " " + key
	}
	r.Whole(proxy.Whole{Key: key, Name: name, Reason: reason, Fit: isClean})
}

// notes is the members of a reply that say whether it is the whole truth.
type notes struct {
	Status    string   `json:"status"`
	Warnings  []string `json:"warnings"`
	Infos     []string `json:"infos"`
	IsPartial bool     `json:"isPartial"`
}

func (n *notes) clean() bool {
	return n.Status == "success" && len(n.Warnings) == 0 && len(n.Infos) == 0 && !n.IsPartial
}

func isClean(reply *proxy.Reply) bool {
	var n notes
	return json.Unmarshal(reply.Body, &n) == nil && n.clean()
}

// plainParameters are known not to be credentials.
var plainParameters = map[string]bool{
	"query": true, "start": true, "end": true, "step": true, "time": true, "timeout": true, "match[]": true, "limit": true,
	"stats": true, "lookback_delta": true, "dedup": true, "partial_response": true, "max_source_resolution": true,
	"engine": true, "nocache": true, "round_digits": true,
}

// noteCredentials treats any other parameter as one that the origin may stop accepting.
func noteCredentials(r *proxy.Request, form url.Values) {
	unknown := url.Values{}
	for name, values := range form {
		if !plainParameters[name] {
			unknown[name] = values
		}
	}
	if len(unknown) > 0 {
		r.AddCredential(unknown.Encode())
	}
}

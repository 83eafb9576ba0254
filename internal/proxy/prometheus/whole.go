package prometheus

import (
	"encoding/json"
	"net/url"

	"github.com/tscache/tscache/internal/proxy"
)

// serveInstant answers instant queries and lists of labels and series.
func (k *Kind) serveInstant(r *proxy.Request, form url.Values) {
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

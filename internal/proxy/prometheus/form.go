package prometheus

import (
	"net/url"

	"github.com/tscache/tscache/internal/proxy"
)

// withForm serves a request whose parameters can be read, and forwards any other.
func withForm(r *proxy.Request, serve func(*proxy.Request, url.Values)) {
	form, err := r.Form()
	if err != nil {
		r.Fail(err)
		return
	}
	noteCredentials(r, form)
	serve(r, form)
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

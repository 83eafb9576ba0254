package admin

import (
	"fmt"
	"io"
	"net/http"
	"net/url"

	"go.uber.org/zap"
)

type purgeReply struct {
	// Purged is false when the cache held nothing of what was named.
	Purged bool `json:"purged"`
}

func (s *Server) servePurge(w http.ResponseWriter, r *http.Request) {
	sel, err := readPurge(w, r)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	reply := purgeReply{Purged: true}
	log := s.config.Logger.With(zap.String("client", r.RemoteAddr))
	if sel.all {
		log = log.With(zap.Bool("all", true))
		err = s.store.PurgeAll(r.Context())
	} else {
		log = log.With(zap.String("key", sel.key), zap.Stringer("range", sel.r))
		reply.Purged, err = s.store.Purge(r.Context(), sel.key, sel.r)
	}
	if err != nil {
		log.Warn("purge failed", zap.Error(err))
		http.Error(w, "the purge may not have taken effect: "+err.Error(), http.StatusServiceUnavailable)
		return
	}
	log.Info("purged", zap.Bool("found", reply.Purged))
	writeJSON(w, reply)
}

// readPurge takes parameters from the URL and the body. It reads the body as a form whatever its content type:
// Request.ParseForm would pass over a JSON body, and with it the bounds of the purge.
func readPurge(w http.ResponseWriter, r *http.Request) (selection, error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 4<<10))
	if err != nil {
		return selection{}, fmt.Errorf("cannot read the body: %w", err)
	}
	form, err := url.ParseQuery(r.URL.RawQuery + "&" + string(body))
	if err != nil {
		return selection{}, fmt.Errorf("bad parameters: %w", err)
	}
	return parseSelection(form)
}

// Package proxy is the read-through core that every kind of database shares.
//
// A Kind turns a request into a Query, which is a key, a range and a way to ask
// the origin for any part of it, and writes the reply from the Answer. The core
// decides what is missing, fetches it once, keeps what has settled, and bounds
// the memory of it all.
package proxy

import (
	"context"
	"fmt"
	"net/http"
	"sync"

	"go.uber.org/zap"
	"golang.org/x/sync/singleflight"
)

// Kind is what one database adds to the core.
type Kind interface {
	// Name is the value of --kind. It is part of every key.
	Name() string
	// Serve answers a request with exactly one of Respond, Whole, Forward, Mutate, Relay and Fail.
	Serve(*Request)
}

// Proxy is the HTTP handler in front of one origin.
type Proxy struct {
	cfg      Config
	log      *zap.Logger
	origin   *origin
	store    store
	ledger   *ledger
	flights  board
	held     *budget       // answers between their arrival and their last byte
	writers  chan struct{} // see awaitTurn
	recent   *lru[[]fresh]
	printed  *lru[*printed]
	hints    *lru[hint]
	grants   *lru[grant]
	listed   *lru[listing]
	shapes   *lru[plan]
	once     singleflight.Group
	ahead    *readAhead
	counters counters
	ignored  map[string]bool

	// life ends at Close, and with it all work that outlives a request.
	life    context.Context
	end     context.CancelFunc
	closing sync.RWMutex // keeps work from starting while Close waits for it
	work    sync.WaitGroup
}

// New returns a proxy. It does not contact the origin.
func New(cfg Config) (*Proxy, error) {
	target, err := ParseOrigin(cfg.Origin)
	if err != nil {
		return nil, fmt.Errorf("the origin: %w", err)
	}
	if err := cfg.complete(); err != nil {
		return nil, fmt.Errorf("proxy settings: %w", err)
	}
	const tableBytes = 1 << 20
	p := &Proxy{
		cfg:     cfg,
		log:     cfg.Logger,
		origin:  newOrigin(target, &cfg),
		held:    &budget{limit: heldBytes(cfg.Memory)},
		writers: make(chan struct{}, heldBytes(cfg.Memory)>>20),
		recent:  newLRU[[]fresh](recentBytes(cfg.Memory)),
		printed: newLRU[*printed](printedBytes(cfg.Memory)),
		hints:   newLRU[hint](tableBytes),
		grants:  newLRU[grant](tableBytes),
		listed:  newLRU[listing](tableBytes),
		shapes:  newLRU[plan](tableBytes),
		ignored: ignoredHeaders(cfg.IgnoreHeaders),
	}
	p.life, p.end = context.WithCancel(context.Background())
	p.store = p.openStore()
	p.ledger = newLedger(p)
	p.spawn(p.ledger.retryOwed)
	if cfg.ReadAhead.Enabled {
		p.ahead = newReadAhead(p)
		p.spawn(p.ahead.run)
	}
	return p, nil
}

// Close ends the work in the background. It leaves the cache open.
func (p *Proxy) Close() {
	p.closing.Lock()
	p.end()
	p.closing.Unlock()
	p.work.Wait()
	p.origin.transport.CloseIdleConnections()
}

// spawn runs fn in the background. After Close, fn gets a context that has ended.
func (p *Proxy) spawn(fn func(context.Context)) {
	p.closing.RLock()
	defer p.closing.RUnlock()
	if p.life.Err() != nil {
		go fn(p.life)
		return
	}
	p.work.Go(func() { fn(p.life) })
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, in *http.Request) {
	r := p.newRequest(w, in)
	defer r.finish()
	if problem := p.origin.refuses(in); problem != "" {
		r.refuse(http.StatusBadRequest, problem)
		return
	}
	p.cfg.Kind.Serve(r)
}

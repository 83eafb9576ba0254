package engine

import "context"

// gate makes writers wait, in turn, while the write buffer is full. All but turn is guarded by the engine's mu.
type gate struct {
	// shut holds every set up, so that a commit can catch up with them.
	shut    bool
	waiting int
	// wanted is the room that the first in line waits for.
	wanted int64
	turn   chan struct{} // held by the first in line
	opened chan struct{} // closed when it should look again
}

func (g *gate) signal() {
	if g.waiting > 0 {
		close(g.opened)
		g.opened = make(chan struct{})
	}
}

// admits also lets through the sets that are about to be refused.
func (e *Engine) admits(cost int64) bool {
	return e.closed || e.failure != nil || !e.gate.shut && (e.buffer.Cost == 0 || e.buffer.Cost+cost <= e.limits.buffer)
}

// waitForRoom returns when the write buffer can take cost bytes, or ctx ends. The caller holds mu, which is let go of meanwhile.
func (e *Engine) waitForRoom(ctx context.Context, cost int64) error {
	g := &e.gate
	if g.waiting == 0 && e.admits(cost) {
		return nil
	}
	g.waiting++
	defer func() { g.waiting-- }()
	e.mu.Unlock()
	select {
	case g.turn <- struct{}{}:
		e.mu.Lock()
	case <-ctx.Done():
		e.mu.Lock()
		return ctx.Err()
	}
	defer func() {
		g.wanted = 0
		<-g.turn
	}()
	for !e.admits(cost) {
		if err := ctx.Err(); err != nil {
			return err
		}
		opened := g.opened
		g.wanted = cost
		e.mu.Unlock()
		e.wakeWriter()
		select {
		case <-opened:
		case <-ctx.Done():
		}
		e.mu.Lock()
	}
	return nil
}

package proxy

// Waiters returns how many requests wait for fetches in flight.
func (p *Proxy) Waiters() (n int) {
	p.flights.mu.Lock()
	defer p.flights.mu.Unlock()
	for _, t := range p.flights.topics {
		for _, f := range t.flights {
			n += f.users
		}
	}
	return n
}

package proxy

import (
	"errors"
	"io"
	"os"
	"sync"
)

const chunkBytes = 32 << 10

var chunks = sync.Pool{New: func() any { return new([chunkBytes]byte) }}

// spool is bytes that are written once and then read by any number of readers.
// They stay in memory while the budget allows, and continue in a file that has no name.
type spool struct {
	held   *budget
	dir    string
	limit  int64
	size   int64
	chunks []*[chunkBytes]byte
	file   *os.File
}

func (p *Proxy) newSpool(limit int64) *spool {
	return &spool{held: p.held, dir: p.cfg.SpoolDir, limit: limit}
}

func (s *spool) inMemory() int64 { return int64(len(s.chunks)) * chunkBytes }

// Write appends b. It returns ErrTooLarge at the limit. After any error the spool is only good for closing.
func (s *spool) Write(b []byte) (int, error) {
	total := len(b)
	if s.size+int64(total) > s.limit {
		return 0, ErrTooLarge
	}
	for len(b) > 0 && s.file == nil {
		if s.size == s.inMemory() {
			if err := s.grow(); err != nil {
				return 0, err
			}
			continue
		}
		n := copy(s.chunks[len(s.chunks)-1][s.size%chunkBytes:], b)
		b, s.size = b[n:], s.size+int64(n)
	}
	if len(b) > 0 {
		if _, err := s.file.Write(b); err != nil {
			return 0, errors.Join(errNoSpool, err)
		}
		s.size += int64(len(b))
	}
	return total, nil
}

// grow adds a chunk, or else the file. Spools leave half of the budget to what cannot go to a file.
func (s *spool) grow() error {
	if s.size < s.held.limit/4 && s.held.take(chunkBytes, 2) {
		s.chunks = append(s.chunks, chunks.Get().(*[chunkBytes]byte))
		return nil
	}
	file, err := os.CreateTemp(s.dir, "tscache-spool-")
	if err == nil {
		s.file, err = file, os.Remove(file.Name())
	}
	if err != nil {
		return errors.Join(errNoSpool, err)
	}
	return nil
}

// ReadAt fills b, or returns an error.
func (s *spool) ReadAt(b []byte, at int64) (int, error) {
	total := len(b)
	if at+int64(total) > s.size {
		return 0, io.ErrUnexpectedEOF
	}
	for len(b) > 0 && at < s.inMemory() {
		n := copy(b, s.chunks[at/chunkBytes][at%chunkBytes:])
		b, at = b[n:], at+int64(n)
	}
	if len(b) > 0 {
		if _, err := s.file.ReadAt(b, at-s.inMemory()); err != nil {
			return 0, err
		}
	}
	return total, nil
}

func (s *spool) close() {
	s.held.give(s.inMemory())
	for _, c := range s.chunks {
		chunks.Put(c)
	}
	if s.file != nil {
		_ = s.file.Close() // nothing in it is wanted any more
	}
	s.chunks, s.file, s.size = nil, nil, 0
}

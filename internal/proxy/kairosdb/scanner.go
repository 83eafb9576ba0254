package kairosdb

import "encoding/json"

// scanner walks a JSON text without building a tree, which for a reply of
// millions of points would be many times its size. Its first failure sticks.
type scanner struct {
	text   []byte
	at     int
	failed bool
}

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' }

// peek returns the next byte that is not white space, or 0.
func (s *scanner) peek() byte {
	for ; s.at < len(s.text) && !s.failed; s.at++ {
		if c := s.text[s.at]; !isSpace(c) {
			return c
		}
	}
	return 0
}

// skip passes c if it comes next.
func (s *scanner) skip(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.at++
	return true
}

func (s *scanner) require(ok bool) { s.failed = s.failed || !ok }

// finished reports whether the whole text was read without a failure.
func (s *scanner) finished() bool {
	s.peek()
	return !s.failed && s.at == len(s.text)
}

// list calls item, which must read it, for each item between the brackets.
func (s *scanner) list(open, end byte, item func()) {
	s.require(s.skip(open))
	if s.skip(end) {
		return
	}
	for more := !s.failed; more; more = s.skip(',') {
		item()
	}
	s.require(s.skip(end))
}

func (s *scanner) array(item func()) { s.list('[', ']', item) }

// object calls member, which must read the value, with each name.
func (s *scanner) object(member func(name string)) {
	s.list('{', '}', func() {
		name, ok := parseString(s.token())
		s.require(ok && s.skip(':'))
		member(name)
	})
}

// value returns the text of the next value.
func (s *scanner) value() json.RawMessage {
	text := s.token()
	s.require(json.Valid(text))
	return text
}

// token returns the text that the next value takes up, unchecked.
func (s *scanner) token() []byte {
	s.peek()
	start, depth := s.at, 0
	for ; s.at < len(s.text) && !s.failed; s.at++ {
		switch s.text[s.at] {
		case '"':
			for s.at++; s.at < len(s.text) && s.text[s.at] != '"'; s.at++ {
				if s.text[s.at] == '\\' {
					s.at++
				}
			}
		case '[', '{':
			depth++
		case ']', '}':
			if depth == 0 {
				return s.text[start:s.at]
			}
			depth--
		case ',', ':', ' ', '\n', '\t', '\r':
			if depth == 0 {
				return s.text[start:s.at]
			}
		}
	}
	s.failed = true
	return nil
}

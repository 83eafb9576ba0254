package kairosdb

import (
	"encoding/json"
	"strconv"
	"strings"
	"unicode/utf8"
)

// members is a JSON object. Unlike a struct it matches names exactly, as
// KairosDB does, and shows what is left once the known ones are taken.
type members map[string]json.RawMessage

func parseObject(text []byte) (members, bool) {
	var m members
	return m, json.Unmarshal(text, &m) == nil && m != nil
}

// take removes a member and returns it, or nil.
func (m members) take(name string) json.RawMessage {
	text := m[name]
	delete(m, name)
	return text
}

// parseList reads an array; one that is absent is empty.
func parseList(text json.RawMessage) ([]json.RawMessage, bool) {
	if text == nil {
		return nil, true
	}
	var items []json.RawMessage
	return items, json.Unmarshal(text, &items) == nil && items != nil
}

// parseInt reads an integer, which Grafana often puts in quotes.
func parseInt(text json.RawMessage) (int64, bool) {
	digits := strings.Trim(string(text), `"`)
	n, err := strconv.ParseInt(digits, 10, 64)
	return n, err == nil && strconv.FormatInt(n, 10) == digits
}

// isIntact refuses an empty name, and one whose bad bytes Go may have mended,
// since two different names could then be taken for one.
func isIntact(name string) bool { return name != "" && !strings.ContainsRune(name, utf8.RuneError) }

func parseString(text json.RawMessage) (string, bool) {
	var s string
	err := json.Unmarshal(text, &s)
	return s, err == nil && isIntact(s)
}

func parseStrings(text json.RawMessage) ([]string, bool) {
	items, ok := parseList(text)
	out := make([]string, len(items))
	for i := 0; ok && i < len(items); i++ {
		out[i], ok = parseString(items[i])
	}
	return out, ok
}

// parseBool reads a flag; one that is absent is false.
func parseBool(text json.RawMessage) (value, ok bool) {
	word := strings.Trim(string(text), `"`)
	return word == "true", text == nil || word == "true" || word == "false"
}

// marshal spells one of our own values, none of which can fail to encode.
func marshal[T string | []string | bool | period | tagSet | metric | body](v T) json.RawMessage {
	text, _ := json.Marshal(v)
	return text
}

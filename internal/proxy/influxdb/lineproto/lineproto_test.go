package lineproto

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tscache/tscache/series"
)

type touched = map[string]series.Range

func scan(parts ...string) (touched, bool) {
	s := NewScanner(10, 1005)
	for _, part := range parts {
		_, _ = s.Write([]byte(part))
	}
	return s.Touched()
}

func TestTouched(t *testing.T) {
	for body, want := range map[string]touched{
		"":                                     {},
		"m v=1 5\nm,t=x v=2 -3\r\n\n n v=1 7 ": {"m": {Start: -30, End: 50}, "n": {Start: 70, End: 70}},
		"# m v=1 5\nm v=1":                     {"m": {Start: 1000, End: 1000}},
		`a\ b\,c,t\ 1=x\ 9  v\ 2=1,w=2  4`:     {"a b,c": {Start: 40, End: 40}},
		"m s=\"x 1\nn v=1 2\\\" 3\\\\\" 6":     {"m": {Start: 60, End: 60}},
		`m,t=C:\\dir\\,x v=1 8`:                {"m": {Start: 80, End: 80}},
		"m\\=n v=1 5\n" + strings.Repeat("m", 2000) + " v=1 6": {Unnamed: {Start: 50, End: 60}},
		`m,t=" k"=1 8`: {"m": {Start: 80, End: 80}},
	} {
		got, ok := scan(body)
		assert.True(t, ok, body)
		assert.Equal(t, want, got, body)
	}
}

func TestDoubtfulInputMayHaveTouchedAnything(t *testing.T) {
	for _, body := range []string{
		"m", "m v=1 soon", `m s="open 5`, "m v=1 999999999999999999", `m\\ v=1 5`, "m\\\nn v=1 5",
	} {
		_, ok := scan(body)
		assert.False(t, ok, body)
	}
}

func TestManyMeasurementsAreJoined(t *testing.T) {
	var lines []string
	for i := range maxMeasurements + 10 {
		lines = append(lines, fmt.Sprintf("m%d v=1 %[1]d\n", i))
	}
	got, ok := scan(lines...)
	assert.True(t, ok)
	assert.Len(t, got, maxMeasurements+1)
	assert.Equal(t, series.Range{Start: 10 * maxMeasurements, End: 10 * (maxMeasurements + 9)}, got[Unnamed])
}

func FuzzScanner(f *testing.F) {
	f.Add("m,t=x s=\"a\\\"\n\",v=1 5\n# c\nn v=1", uint(9))
	f.Fuzz(func(t *testing.T, body string, cut uint) {
		at := int(cut % uint(len(body)+1))
		want, wantOK := scan(body)
		got, ok := scan(body[:at], body[at:])
		assert.Equal(t, wantOK, ok)
		assert.Equal(t, want, got)
	})
}

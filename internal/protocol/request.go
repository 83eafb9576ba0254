package protocol

import (
	"fmt"
	"strconv"

	"github.com/tscache/tscache/series"
)

// The requests of a client. All use the @ form, which twemproxy forwards and
// which is never taken for a list of keys. Keys must have passed CheckKey.

// AppendKey appends key@start:end.
func AppendKey(dst []byte, key string, r series.Range) []byte {
	dst = append(append(dst, key...), '@')
	dst = append(strconv.AppendInt(dst, r.Start, 10), ':')
	return strconv.AppendInt(dst, r.End, 10)
}

// AppendGet appends the line that reads a range.
func AppendGet(dst []byte, key string, r series.Range, q Query) []byte {
	dst = AppendKey(append(dst, "get "...), key, r)
	return append(q.appendTo(dst), "\r\n"...)
}

// AppendSet appends the line that stores a range. The value of that size, and \r\n, must follow.
func AppendSet(dst []byte, key string, r series.Range, flags uint32, exptime int64, size int) []byte {
	dst = append(AppendKey(append(dst, "set "...), key, r), ' ')
	dst = append(strconv.AppendUint(dst, uint64(flags), 10), ' ')
	dst = append(strconv.AppendInt(dst, exptime, 10), ' ')
	return append(strconv.AppendInt(dst, int64(size), 10), "\r\n"...)
}

// AppendDelete appends the line that removes a range, or with series.All the whole key, plain or not.
func AppendDelete(dst []byte, key string, r series.Range) []byte {
	if dst = append(dst, "delete "...); r == series.All() {
		dst = append(dst, key...)
	} else {
		dst = AppendKey(dst, key, r)
	}
	return append(dst, "\r\n"...)
}

// AppendAuth appends memcached's text authentication, with its data block. The answer is STORED.
func AppendAuth(dst []byte, user, password string) []byte {
	return fmt.Appendf(dst, "set auth 0 0 %d\r\n%s %s\r\n", len(user)+1+len(password), user, password)
}

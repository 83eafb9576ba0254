// Package alike tells whether a list of bytes has one value throughout.
package alike

import "unsafe"

// All reports whether all items are the same. It compares the list with itself, moved by one, which goes many at a time.
func All[T ~uint8](items []T) bool {
	s := unsafe.String((*byte)(unsafe.Pointer(unsafe.SliceData(items))), len(items))
	return s == "" || s[1:] == s[:len(s)-1]
}

package prometheus

import (
	"errors"

	"google.golang.org/protobuf/encoding/protowire"
)

// Samples are read and written field by field, since prompb's structs take 48 bytes for each.
// These are the field numbers of prompb's remote.proto and types.proto.
const (
	responseResults  = 1
	resultSeries     = 1
	seriesLabels     = 1
	seriesSamples    = 2
	seriesHistograms = 4
	labelName        = 1
	labelValue       = 2
	sampleValue      = 1
	sampleTime       = 2
	histogramTime    = 15
)

var errWire = errors.New("not the expected protocol buffer")

// wireField is one field of a message: data if it has a length, and otherwise bits.
type wireField struct {
	number protowire.Number
	data   []byte
	bits   uint64
}

func eachField(message []byte, fn func(wireField) error) error {
	for len(message) > 0 {
		number, kind, n := protowire.ConsumeTag(message)
		if n < 0 {
			return errWire
		}
		f, rest := wireField{number: number}, message[n:]
		switch kind {
		case protowire.BytesType:
			f.data, n = protowire.ConsumeBytes(rest)
		case protowire.VarintType:
			f.bits, n = protowire.ConsumeVarint(rest)
		case protowire.Fixed64Type:
			f.bits, n = protowire.ConsumeFixed64(rest)
		default:
			n = -1
		}
		if n < 0 {
			return errWire
		}
		if err := fn(f); err != nil {
			return err
		}
		message = rest[n:]
	}
	return nil
}

// timeIn returns the field of a sample or histogram that holds its time.
func timeIn(message []byte, number protowire.Number) (t int64, err error) {
	err = eachField(message, func(f wireField) error {
		if f.number == number {
			t = int64(f.bits)
		}
		return nil
	})
	return t, err
}

// appendOpening begins a field whose size bytes follow.
func appendOpening(b []byte, number protowire.Number, size int) []byte {
	return protowire.AppendVarint(protowire.AppendTag(b, number, protowire.BytesType), uint64(size))
}

// fieldSize is the size of a whole field with a small number and size bytes.
func fieldSize(size int) int { return 1 + protowire.SizeBytes(size) }

package rpc

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
)

// maxFragments stops an endless run of empty fragments.
const maxFragments = 4096

var errRecordTooLong = errors.New("the RPC record is too long")

// readRecord joins the fragments of one record (RFC 5531, section 11). If reserve is set, it is told
// the most that a large record can come to, before the memory is taken.
func readRecord(in *bufio.Reader, reserve func(size int) error) (*buffer, int, error) {
	record, size := getBuffer(0), 0
	for range maxFragments {
		mark, err := readMark(in)
		length := int(mark &^ lastFragment)
		if err == nil && length > MaxRecord-size {
			err = errRecordTooLong
		}
		if err == nil && reserve != nil && size+length > smallMessage {
			most := MaxRecord
			if mark&lastFragment != 0 {
				most = size + length
			}
			err, reserve = reserve(most), nil
		}
		if err == nil {
			record = record.grow(record.data[:size], size+length)
			_, err = io.ReadFull(in, record.data[size:size+length])
			size += length
		}
		if err != nil {
			record.release()
			return nil, 0, err
		}
		if mark&lastFragment != 0 {
			return record, size, nil
		}
	}
	record.release()
	return nil, 0, errRecordTooLong
}

func readMark(in *bufio.Reader) (uint32, error) {
	raw, err := in.Peek(markSize)
	if err != nil {
		return 0, err
	}
	mark := binary.BigEndian.Uint32(raw)
	_, err = in.Discard(markSize)
	return mark, err
}

// sealRecord fills in the mark for which a message left room at its start.
func sealRecord(message []byte) []byte {
	binary.BigEndian.PutUint32(message, lastFragment|uint32(len(message)-markSize))
	return message
}

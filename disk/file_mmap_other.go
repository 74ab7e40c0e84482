//go:build !linux

package disk

type mapping struct{}

func (*File) readZeroCopy(int64, []Range, func([][]byte)) bool { return false }

func (*mapping) close() {}

//go:build !linux

package disk

type mapping struct{}

func (*File) lend(int64, []Range, func([][]byte)) bool { return false }

func (*mapping) close() {}

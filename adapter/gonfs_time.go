package adapter

import (
	"math"
	"time"
)

// ModTime is the nearest time that NFS can say, from 1970 to 2106. go-nfs would wrap any other.
func (i wireInfo) ModTime() time.Time {
	t := i.FileInfo.ModTime()
	if seconds := max(0, min(t.Unix(), math.MaxUint32)); seconds != t.Unix() {
		return time.Unix(seconds, 0)
	}
	return t
}

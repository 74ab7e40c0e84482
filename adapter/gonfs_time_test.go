package adapter

import (
	"math"
	"testing"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/volume"
)

func TestGoNFSIsGivenTheNearestTimeThatItCanSay(t *testing.T) {
	for stored, want := range map[int64]nfs.FileTime{-9: {}, 9: {Seconds: 9, Nseconds: 5}, 12e9: {Seconds: math.MaxUint32}} {
		info := wireInfo{FileInfo{node: Node{Attr: volume.Attr{Modified: time.Unix(stored, 5)}}}}
		if got := nfs.ToNFSTime(info.ModTime()); got != want {
			t.Errorf("%d became %+v", stored, got)
		}
	}
}

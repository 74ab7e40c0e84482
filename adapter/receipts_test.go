package adapter

import (
	"bytes"
	"net/netip"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
)

func TestGoldenReceipt(t *testing.T) {
	request := RequestID{netip.MustParseAddr("192.0.2.7"), 0x01020304, 0x1112131415161718}
	node := Node{export: &Export{id: exportIDOf("/disk")}, Attr: volume.Attr{
		Ref: volume.Ref{ID: 12, Generation: 3}, FileID: 13, Type: volume.Regular, Mode: 0o4755, UID: 1000, GID: 100, Size: 1 << 33,
	}}
	stored, err := os.ReadFile("testdata/v1.receipt")
	testenv.Check(t, err)
	if now := encodeReceipt(nil, request, node); !bytes.Equal(now, stored) {
		t.Errorf("a receipt is now %x, which needs a new version", now)
	}
	want := Receipt{Request: request, handle: node.Handle(), kind: volume.Regular, mode: 0o4755, uid: 1000, gid: 100, fileID: 13, size: 1 << 33}
	if got, ok := decodeReceipt(stored); !ok || got != want {
		t.Errorf("it is read as %+v", got)
	}
	stored[3]++
	if _, ok := decodeReceipt(stored); ok {
		t.Error("a later version is read")
	}
}

package replycache_test

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server/internal/replycache"
)

// Receipts hold these digests, so a later release must compute the same. They were confirmed with xxhsum.
func TestTheDigestIsAStoredFormat(t *testing.T) {
	for size, digest := range map[int]uint64{8: 0xf73654009e71dc4b, 5000: 0x35e6cd4b6b393929} {
		call := &rpc.Call{
			Peer: &rpc.Peer{Addr: netip.MustParseAddrPort("[fe80::1%eth0]:700")}, XID: 9, Program: rpc.NFS, Version: 3, Procedure: 7,
			Credential: rpc.Credential{UID: 1000}, Args: xdr.NewDecoder(bytes.Repeat([]byte("a"), size)),
		}
		if got := replycache.Identify(call); got != (adapter.RequestID{Client: netip.MustParseAddr("fe80::1"), XID: 9, Digest: digest}) {
			t.Errorf("%d bytes give %v, %#x", size, got, got.Digest)
		}
	}
}

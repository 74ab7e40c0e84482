package replycache

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/cespare/xxhash/v2"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/rpc"
)

// hashedArguments is more than all but a WRITE's data. The rest gets a CRC, which processors do several times as fast.
const hashedArguments = 4096

// Identify returns what all copies of a call have in common. Receipts store it, so its recipe is a stored format.
func Identify(call *rpc.Call) adapter.RequestID {
	arguments := call.Args.Rest()
	hashed := arguments[:min(len(arguments), hashedArguments)]
	var header [24]byte
	for i, field := range [...]uint32{
		uint32(call.Program), uint32(call.Version), call.Procedure, uint32(call.Credential.UID),
		uint32(len(arguments)), crc32.ChecksumIEEE(arguments[len(hashed):]),
	} {
		binary.BigEndian.PutUint32(header[4*i:], field)
	}
	var digest xxhash.Digest
	digest.Reset()
	_, _ = digest.Write(header[:])
	_, _ = digest.Write(hashed)
	return adapter.RequestID{Client: call.Peer.Addr.Addr().WithZone(""), XID: uint32(call.XID), Digest: digest.Sum64()}
}

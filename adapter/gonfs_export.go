package adapter

import (
	"context"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/xdr"
)

// mountProgram is from RFC 1813, appendix I. go-nfs does not export it.
const mountProgram = 100005

// go-nfs has no EXPORT, and its refusal is malformed, so libnfs cannot mount from it. Its table of
// procedures is global and unguarded, which leaves init as the only safe time to add one.
func init() {
	// An error means that go-nfs, or the program, already has one.
	_ = nfs.RegisterMessageHandler(mountProgram, uint32(nfs.MountProcExport), listExports)
}

// listExports is generic because go-nfs does not export the type of its response.
func listExports[Response interface{ Write([]byte) error }](_ context.Context, response Response, served nfs.Handler) error {
	var list xdr.Encoder
	if h, ok := served.(*handler); ok {
		for _, x := range h.exports.List() {
			list.Bool(true)
			list.String(x.path)
			list.Bool(false) // no list of clients
		}
	}
	list.Bool(false)
	return response.Write(list.Bytes())
}

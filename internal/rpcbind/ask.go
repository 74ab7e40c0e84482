package rpcbind

import (
	"errors"
	"fmt"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
)

// ErrNotListed means that the portmapper knows no such program.
var ErrNotListed = errors.New("the portmapper does not list it")

// Ask looks up a program's port. Version 2 is the one that every IPv4 host has, and it has no IPv6.
func Ask(portmapper rpc.Caller, want Mapping) (uint16, error) {
	var args xdr.Encoder
	version := rpc.Version(2)
	if want.Addr.Addr().Is4() {
		want.EncodeV2(&args)
	} else {
		version = rpcbindVersion
		want.Encode(&args)
	}
	reply, err := portmapper.Call(rpc.Portmapper, version, ProcGet, args.Bytes())
	if err != nil {
		return 0, err
	}
	var port uint16
	if version == 2 {
		port = uint16(reply.AtMost(1<<16 - 1))
	} else {
		port = parseUniversal(reply.String(maxString)).Port()
	}
	if reply.Err() == nil && port == 0 {
		return 0, fmt.Errorf("%v on %s: %w", want.Program, want.NetID(), ErrNotListed)
	}
	return port, reply.Err()
}

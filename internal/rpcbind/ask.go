package portmap

import (
	"fmt"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
)

// Ask looks up a program's port. Version 2 is the one that every IPv4 host has, and it has no IPv6.
func Ask(portmapper *rpc.Client, want Mapping) (uint16, error) {
	var args xdr.Encoder
	version := rpc.Version(2)
	if want.Addr.Addr().Is4() {
		args.Uint32(uint32(want.Program), uint32(want.Version), protocolNumbers[want.Transport], 0)
	} else {
		version = rpcbindVersion
		want.encode(&args)
	}
	reply, err := portmapper.Call(rpc.Portmapper, version, procGet, args.Bytes())
	if err != nil {
		return 0, err
	}
	var port uint16
	if version == 2 {
		port = uint16(reply.AtMost(1<<16 - 1))
	} else {
		port = parseUniversal(reply.String(maxString)).Port()
	}
	if port == 0 {
		return 0, fmt.Errorf("its portmapper lists no %v on %s", want.Program, want.netID())
	}
	return port, nil
}

package rpc

import "github.com/imgnfs/imgnfs/internal/capacity"

// fitted makes the shares smaller where memory is short. A socket keeps its calls, which batches need, and
// still cannot take all of a host's or of the server's.
func (l Limits) fitted() Limits {
	calls := l.Socket.Calls
	for i, share := range []*Share{&l.Socket, &l.Host, &l.Server} {
		share.Connections, share.Memory = capacity.Fit(share.Connections), capacity.Fit(share.Memory)
		share.Calls = max(capacity.Fit(share.Calls), calls+int64(i)*calls/2)
	}
	return l
}

package nfs3

import (
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/volume"
)

// Section 3.3.18.
func (r request) fsStat() {
	node, err := r.Resolve(r.handle())
	var usage volume.Usage
	if err == nil {
		usage, err = node.Export().Usage()
	}
	if r.succeedsOn(node, err) {
		r.Reply.Uint64(uint64(usage.TotalBytes), uint64(usage.FreeBytes), uint64(usage.AvailableBytes))
		r.Reply.Uint64(usage.TotalNodes, usage.FreeNodes, usage.FreeNodes)
		r.Reply.Uint32(0) // invarsec
	}
}

const (
	transferMultiple = 4096
	preferredListing = 64 << 10
)

// Section 3.3.19.
func (r request) fsInfo() {
	node, err := r.Resolve(r.handle())
	if !r.succeedsOn(node, err) {
		return
	}
	info, transfer := node.Export().Info(), uint32(r.MaxPayload())
	r.Reply.Uint32(transfer, transfer, transferMultiple) // reading
	r.Reply.Uint32(transfer, transfer, transferMultiple) // writing
	r.Reply.Uint32(min(transfer, preferredListing))
	r.Reply.Uint64(uint64(info.MaxFileSize))
	r.Reply.Uint32(uint32(info.TimeResolution/time.Second), uint32(info.TimeResolution%time.Second))

	properties := uint32(nfs.FSInfoPropertyCanSetTime)
	if !node.Export().IsFolder() {
		properties |= nfs.FSInfoPropertyHomogeneous
	}
	if info.Features.Has(volume.HardLinks) {
		properties |= nfs.FSInfoPropertyLink
	}
	if info.Features.Has(volume.Symlinks) {
		properties |= nfs.FSInfoPropertySymlink
	}
	r.Reply.Uint32(properties)
}

// Section 3.3.20.
func (r request) pathConf() {
	node, err := r.Resolve(r.handle())
	if !r.succeedsOn(node, err) {
		return
	}
	info := node.Export().Info()
	r.Reply.Uint32(info.MaxLinks, uint32(info.MaxNameLength))
	r.Reply.Bool(true) // no_trunc
	r.Reply.Bool(true) // chown_restricted
	r.Reply.Bool(info.Features.Has(volume.FoldsCase))
	r.Reply.Bool(true) // case_preserving
}

//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync/atomic"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const (
	// maxTransfer is the most that Linux puts in one request, unless it is tuned.
	maxTransfer = 1 << 20
	// maxBackground is how many reads ahead and writes of mapped pages may be under way.
	maxBackground = 64
)

// The operations that are looked at before go-fuse gets them, from <linux/fuse.h>.
const (
	opRead      = 15
	opFsync     = 20
	opInit      = 26
	opFsyncDir  = 30
	opInterrupt = 36
)

// protocol has go-fuse decode each request, call the file system and encode the reply. The reading and writing of
// the device is ours, which saves a switch of threads for each request, and a copy for a large read.
type protocol struct {
	fs         *fileSystem
	codec      *fuse.ProtocolServer
	readers    *readers
	interrupts interrupts
	// initialised is closed when INIT has been answered.
	initialised chan struct{}
	// aborting is set once no outage is waited out any more.
	aborting atomic.Bool
}

func newProtocol(fs *fileSystem) *protocol {
	p := &protocol{fs: fs, readers: newReaders(fs.kernel), initialised: make(chan struct{})}
	p.codec = fuse.NewProtocolServer(fs, &fuse.MountOptions{
		MaxWrite:                 maxTransfer,
		MaxBackground:            maxBackground,
		EnableSymlinkCaching:     true,
		ExplicitDataCacheControl: true,
		EnableAcl:                fs.options.AllowOthers,
		// The umask gives way to a default ACL. Without KILLPRIV_V2, each write first asks for the capabilities.
		ExtraCapabilities:    fuse.CAP_DONT_MASK | fuse.CAP_HANDLE_KILLPRIV_V2 | fuse.CAP_NO_OPENDIR_SUPPORT,
		DisabledCapabilities: fuse.CAP_PASSTHROUGH,
		Logger:               slog.NewLogLogger(fs.options.Logger.Handler(), slog.LevelDebug),
		PanicHandler:         p.failAfterPanic,
	})
	p.readers.answer = p.answer
	return p
}

// abort first takes in what programs have written to mappings. syncfs(2) does not wait for that, but the kernel
// drops no page before it is written.
func (p *protocol) abort() {
	p.aborting.Store(true)
	if !p.fs.options.ReadOnly {
		for _, id := range p.fs.inodes.withPages() {
			p.fs.kernel.dropPages(id, 0, 0)
		}
	}
	p.fs.kernel.abort()
}

func (p *protocol) failAfterPanic(cause any) fuse.Status {
	p.fs.options.Logger.Error("a request failed with a panic; please report it", "cause", fmt.Sprint(cause), "stack", string(debug.Stack()))
	return fuse.EIO
}

// as views the start of a message, whose buffer is aligned and has room for any structure.
func as[T any](message []byte) *T { return (*T)(unsafe.Pointer(&message[0])) }

func (p *protocol) answer(request, buffer []byte) {
	header := as[fuse.InHeader](request)
	switch header.Opcode {
	case opInit:
		p.fs.kernelOffers = as[fuse.InitIn](request).Flags
		defer close(p.initialised)
	case opInterrupt:
		p.interrupts.add(as[fuse.InterruptIn](request).Unique)
		return
	case opFsync, opFsyncDir:
		p.readers.expectWait()
	case opRead:
		if p.lend(as[fuse.ReadIn](request), buffer) {
			return
		}
	}
	length, result := p.codec.HandleRequest([][]byte{request}, [][]byte{buffer})
	for result.Ok() && length > 0 && as[fuse.OutHeader](buffer).Status == -int32(unavailable) {
		if result = p.awaitRetry(header); result.Ok() {
			length, result = p.codec.HandleRequest([][]byte{request}, [][]byte{buffer})
		}
	}
	if !result.Ok() {
		p.fail(header, result)
	} else if length > 0 {
		_, err := unix.Write(p.fs.kernel.fd, buffer[:length])
		p.noteRefusal(header, err)
	}
}

func (p *protocol) fail(request *fuse.InHeader, why fuse.Status) {
	_, err := unix.Write(p.fs.kernel.fd, outHeader(request.Unique, -int32(why), 0))
	p.noteRefusal(request, err)
}

// noteRefusal passes over ENOENT, which means that nobody is waiting for the reply any more.
func (p *protocol) noteRefusal(request *fuse.InHeader, err error) {
	if err != nil && !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENODEV) {
		p.fs.options.Logger.Warn("the kernel refused a reply", "operation", request.Opcode, "error", err)
	}
}

// minLent is the size from which a read is worth the mapping's page faults.
const minLent = 64 << 10

// lend answers a READ straight from the host's cache of the image, if that has it all.
func (p *protocol) lend(in *fuse.ReadIn, buffer []byte) (answered bool) {
	if in.Size < minLent || in.Size > maxTransfer {
		return false
	}
	defer func() {
		if cause := recover(); cause != nil {
			p.failAfterPanic(cause)
		}
	}()
	node, err := p.fs.cachedNode(in.NodeId)
	size := min(int64(in.Size), node.Attr.Size-int64(in.Offset))
	if err != nil || size < minLent {
		return false
	}
	// Any failure is for the ordinary read to meet.
	_, _ = node.Lend(&p.fs.caller, buffer[:size], int64(in.Offset), func(pieces [][]byte) int {
		_, err := unix.Writev(p.fs.kernel.fd, append([][]byte{outHeader(in.Unique, 0, int(size))}, pieces...))
		p.noteRefusal(&in.InHeader, err)
		answered = true
		return int(size)
	})
	return answered
}

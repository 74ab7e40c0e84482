package adapter

import (
	"crypto/sha256"
	"encoding/binary"
	"log/slog"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/internal/recent"
	"github.com/imgnfs/imgnfs/volume"
)

// FSID tells clients which file system a node is on.
type FSID uint64

// Export is one volume under a path, or the read-only folder that holds an image's partitions.
type Export struct {
	path   string
	id     exportID
	fsid   FSID
	volume volume.Volume
	info   volume.Info
	// region is what the volume reads, if that is known.
	region *disk.Region
	// writable is the volume, if it was opened for writing.
	writable volume.Writable
	verifier WriteVerifier
	locks    *fileLocks
	build    build
	// These two are used only in transactions, which come one at a time.
	firstModes    modeLimits
	receiptBuffer [receiptSize]byte

	// parent is set for a partition, and partitions for the folder, by their names in it.
	parent     *Export
	partitions map[string]*Export
	// number is a partition's, and imageNumbering is set for it and for the folder.
	number         int
	imageNumbering numbering

	bytesRead, bytesWritten atomic.Uint64
	faults                  faultLog
	usage                   recent.Value[*volume.Usage]
}

func newExport(path string, v volume.Volume, logger *slog.Logger) *Export {
	x := &Export{path: path, id: exportIDOf(path), volume: v, info: v.Info(), locks: newFileLocks()}
	x.build = firstBuild(rootID{x.info.Identity, v.Root()})
	if w, ok := v.(volume.Writable); ok && w.Writable() {
		x.writable, x.verifier = w, WriteVerifier(rand.Uint64())
	}
	digest := sha256.Sum256(append([]byte(path), x.info.Identity[:]...))
	x.fsid = FSID(binary.BigEndian.Uint64(digest[:]))
	x.faults.logger = logger.With("export", path)
	return x
}

// Path is what clients mount, such as "/card/p1".
func (x *Export) Path() string { return x.path }

// FSID differs between any two exports.
func (x *Export) FSID() FSID { return x.fsid }

// IsFolder tells the folder of partitions from a volume.
func (x *Export) IsFolder() bool { return x.partitions != nil }

// Info describes the volume.
func (x *Export) Info() volume.Info { return x.volume.Info() }

// Features is that of [Export.Info], and never waits for the volume.
func (x *Export) Features() volume.Features { return x.info.Features }

// Stale reports whether the export has been withdrawn, or its image has been changed or has left. What was
// cached of it must then be dropped.
func (x *Export) Stale() bool { return x.faults.retired.Load() || x.faults.imageChanged() }

// Usage counts the volume's free space.
func (x *Export) Usage() (volume.Usage, error) {
	usage, err := x.volume.Usage()
	return usage, x.faults.note(err)
}

// RecentUsage is Usage for monitors, which must not hang with a card. If the count takes longer than
// timeout, it returns the last one. It returns false if there is none, or the count failed.
func (x *Export) RecentUsage(timeout time.Duration) (volume.Usage, bool) {
	last, _ := x.usage.Get(func() *volume.Usage {
		if usage, err := x.Usage(); err == nil {
			return &usage
		}
		return nil
	}, timeout)
	if last == nil {
		return volume.Usage{}, false
	}
	return *last, true
}

// BytesRead is the file data read through this export so far.
func (x *Export) BytesRead() uint64 { return x.bytesRead.Load() }

// BytesWritten is the file data written through this export so far.
func (x *Export) BytesWritten() uint64 { return x.bytesWritten.Load() }

// Writable reports whether the volume can be changed now.
func (x *Export) Writable() bool { return x.writable != nil && x.writable.Writable() }

// WriteVerifier is the same for as long as no unstable write can have been lost.
type WriteVerifier uint64

// WriteVerifier changes with each start, and when the volume turns read-only.
func (x *Export) WriteVerifier() WriteVerifier {
	if x.Writable() {
		return x.verifier
	}
	return ^x.verifier
}

// Root returns the top directory.
func (x *Export) Root() (Node, error) { return x.node(x.volume.Root()) }

func (x *Export) node(ref volume.Ref) (Node, error) { return Node{export: x}.nodeByRef(ref) }

package adapter

import (
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	// maxFormerRoots bounds how many builds of an image a mount outlives. The first is always kept.
	maxFormerRoots = 1024
	// reopenPatience is how long a call waits for an image that is being rebuilt.
	reopenPatience = 2 * time.Second
)

// rootID is what a root's handle says of it.
type rootID struct {
	identity volume.Identity
	ref      volume.Ref
}

// build is the part of an export that tells its contents from those that its image file had before.
// It does not change once the export is published.
type build struct {
	// root is in the root's handle. Those of former builds lead to it too.
	root        rootID
	formerRoots []rootID
	// fileIdentity is in the handles of all other nodes. It is the volume's, unless a former build had that.
	fileIdentity volume.Identity
	// beforeRestart is the fileIdentity that an earlier server may have given the same file.
	beforeRestart volume.Identity
	// rootTime, if set, stands in for the root's times, which did not move and would leave clients' caches valid.
	rootTime time.Time
	// withdrawn is closed when the export is. It is nil unless a new build would take its place.
	withdrawn chan struct{}
}

func firstBuild(root rootID) build {
	return build{root: root, fileIdentity: root.identity, beforeRestart: root.identity}
}

func (b *build) identityOf(ref volume.Ref) volume.Identity {
	if ref == b.root.ref {
		return b.root.identity
	}
	return b.fileIdentity
}

// translate returns the ref that a handle means now, and false if it is of another build.
func (b *build) translate(identity volume.Identity, ref volume.Ref) (volume.Ref, bool) {
	if identity == b.fileIdentity || identity == b.beforeRestart {
		return ref, true
	}
	asked := rootID{identity, ref}
	return b.root.ref, asked == b.root || slices.Contains(b.formerRoots, asked)
}

// awaitNext reports whether the export has made way in time.
func (b *build) awaitNext() bool {
	if b.withdrawn == nil {
		return false
	}
	select {
	case <-b.withdrawn:
		return true
	case <-time.After(reopenPatience):
		return false
	}
}

// salted is the identity of a volume's files in one build. Its recipe is a stored format.
func salted(identity volume.Identity, salt int64) volume.Identity {
	sum := sha256.Sum256(binary.BigEndian.AppendUint64(append([]byte("build"), identity[:]...), uint64(salt)))
	return volume.Identity(sum[:])
}

// buildHistory is what a drive remembers of the builds of its image file. The zero value is empty.
type buildHistory struct {
	byPath map[string]exportHistory
	// newest is the latest time that the file has had.
	newest time.Time
}

type exportHistory struct {
	// roots ends with the last one that was served.
	roots []rootID
	// shown is the latest time that they have had.
	shown time.Time
}

// add prepares an image's exports for publishing. If the file was changed under the last ones, no handle
// of their files may reach these, even with the same UUID and the same inodes.
func (h *buildHistory) add(image *Image, exports []*Export, changed bool) {
	// Two servers that see the same file agree on its time. A build may set that back, though.
	salt := image.source.modified.UnixNano()
	if image.source.modified.After(h.newest) {
		h.newest = image.source.modified
	} else if changed {
		salt = rand.Int64()
	}
	if h.byPath == nil {
		h.byPath = make(map[string]exportHistory)
	}
	for _, x := range exports {
		b, past := &x.build, h.byPath[x.path]
		b.withdrawn = make(chan struct{})
		if !image.options.Writable {
			b.beforeRestart = salted(b.root.identity, salt)
		} else if n := len(past.roots); n > 0 && past.roots[n-1].identity != b.root.identity {
			past = exportHistory{} // A write for one image must not reach the next.
		}
		if changed && slices.ContainsFunc(past.roots, func(r rootID) bool { return r.identity == b.root.identity }) {
			b.fileIdentity = b.beforeRestart
		}
		b.formerRoots = slices.DeleteFunc(slices.Clone(past.roots), func(r rootID) bool { return r == b.root })
		if len(b.formerRoots) > maxFormerRoots {
			b.formerRoots = slices.Delete(b.formerRoots, 1, 2)
		}
		h.byPath[x.path] = exportHistory{append(b.formerRoots, b.root), x.moveRootTime(past.shown, changed)}
	}
}

// moveRootTime returns the latest time that the root shows, or has shown.
func (x *Export) moveRootTime(shown time.Time, changed bool) time.Time {
	root, _ := x.volume.Attr(x.build.root.ref)
	if changed && (!root.Modified.After(shown) || !root.Changed.After(shown)) {
		x.build.rootTime = time.Now().Truncate(time.Microsecond)
	}
	return slices.MaxFunc([]time.Time{shown, root.Modified, root.Changed, x.build.rootTime}, time.Time.Compare)
}

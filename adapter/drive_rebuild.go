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
	// reopenTimeout is how long a call waits for an image that is being rebuilt.
	reopenTimeout = 2 * time.Second
)

// rootID is what a root's handle says of it.
type rootID struct {
	identity volume.Identity
	ref      volume.Ref
}

// formerRoot is the root of an earlier build, which a client may still have mounted.
type formerRoot struct {
	rootID
	// fileID depends on the format. Linux gives up for good on a handle whose file id has changed.
	fileID volume.FileID
}

// build is the part of an export that tells its contents from those that its image file had before.
// It does not change once the export is published.
type build struct {
	// root is in the root's handle. Those of former builds lead to it too.
	root        rootID
	rootFileID  volume.FileID
	formerRoots []formerRoot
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
	return b.root.ref, asked == b.root || slices.ContainsFunc(b.formerRoots, func(r formerRoot) bool { return r.rootID == asked })
}

// nodeFor finds the node of a handle whose ref has been translated.
func (x *Export) nodeFor(fields handleFields) (Node, error) {
	n, b := Node{export: x, numbering: fields.numbering}, &x.build
	if fields.ref == b.root.ref && fields.identity != b.root.identity {
		i := slices.IndexFunc(b.formerRoots, func(r formerRoot) bool { return r.identity == fields.identity })
		if i >= 0 && b.formerRoots[i].fileID != b.rootFileID {
			n.mountedAs = &b.formerRoots[i]
		}
	}
	return n.nodeByRef(fields.ref)
}

// awaitReplacement reports whether the export has made way in time.
func (b *build) awaitReplacement() bool {
	if b.withdrawn == nil {
		return false
	}
	select {
	case <-b.withdrawn:
		return true
	case <-time.After(reopenTimeout):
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
	roots []formerRoot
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
		if changed && slices.ContainsFunc(past.roots, func(r formerRoot) bool { return r.identity == b.root.identity }) {
			b.fileIdentity = b.beforeRestart
		}
		b.formerRoots = slices.DeleteFunc(slices.Clone(past.roots), func(r formerRoot) bool { return r.rootID == b.root })
		if len(b.formerRoots) > maxFormerRoots {
			b.formerRoots = slices.Delete(b.formerRoots, 1, 2)
		}
		root, _ := x.volume.Attr(b.root.ref)
		b.rootFileID = root.FileID
		h.byPath[x.path] = exportHistory{append(b.formerRoots, formerRoot{b.root, root.FileID}), b.moveRootTime(root, past.shown, changed)}
	}
}

// moveRootTime returns the latest time that the root shows, or has shown.
func (b *build) moveRootTime(root volume.Attr, shown time.Time, changed bool) time.Time {
	if changed && (!root.Modified.After(shown) || !root.Changed.After(shown)) {
		b.rootTime = time.Now().Truncate(time.Microsecond)
	}
	return slices.MaxFunc([]time.Time{shown, root.Modified, root.Changed, b.rootTime}, time.Time.Compare)
}

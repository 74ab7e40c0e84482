//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"strings"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
)

// followInterval is how long the kernel may go on serving an image from its caches after that has changed.
const followInterval = 100 * time.Millisecond

// imageState differs after the image has been changed, after it has been opened again, and when a volume stops
// being writable, which may take changes back.
type imageState struct {
	top      *adapter.Export
	stale    bool
	writable int
}

func (fs *fileSystem) imageState() (state imageState) {
	name, _, _ := strings.Cut(strings.TrimLeft(fs.path, "/"), "/")
	if state.top = fs.exports.Named(name); state.top == nil {
		return state
	}
	state.stale = state.top.Stale()
	for _, x := range fs.exports.List() {
		if x.Writable() {
			state.writable++
		}
	}
	return state
}

// follow empties the kernel's caches whenever the image's state differs from the last, until the mount ends.
// It also keeps them from outgrowing our memory.
func (fs *fileSystem) follow(last imageState, ended <-chan struct{}) {
	ticker := time.NewTicker(followInterval)
	defer ticker.Stop()
	// A reply that was on its way during the first round may have left something, so there is a second.
	for rounds, canPrune := 0, true; ; {
		select {
		case <-ended:
			return
		case <-ticker.C:
		}
		if now := fs.imageState(); now != last {
			last, rounds = now, 2
		}
		if rounds > 0 {
			fs.dropCaches()
			rounds--
		}
		canPrune = canPrune && fs.prune()
	}
}

func (fs *fileSystem) dropCaches() {
	ids, names := fs.inodes.cached()
	for _, id := range ids {
		fs.kernel.dropPages(id, 0, 0)
	}
	for _, name := range names {
		fs.kernel.dropName(name)
	}
}

package fog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/internal/hostpath"
)

// pinTimeout is how long a store may hold up the opening of an overlay.
const pinTimeout = 5 * time.Second

// Pin is an overlay that keeps the snapshot that it stands on from being pruned.
type Pin struct {
	Snapshot      int
	Host, Overlay string
	// Vanished means that it is no longer at its path on this host. It may have been moved, with changes that no snapshot has.
	Vanished bool
}

// pin is the note of a [Pin].
type pin struct {
	Record coding.Name `json:"record"`
	ID     string      `json:"id"`
	Host   string      `json:"host"`
	Path   string      `json:"path"`
	// Saved means that the overlay was put. It says so of its present contents unless there is also a pin without it.
	Saved bool `json:"saved,omitempty"`
}

func (p pin) name(codec *coding.Codec) coding.Name {
	return codec.Name("pin", fmt.Appendf(nil, "%s\x00%s\x00%s\x00%s", p.ID, p.Host, p.Path, strconv.FormatBool(p.Saved)))
}

func (d *Disk) pinFor(layer *overlay.Overlay) pin {
	host, _ := os.Hostname()
	return pin{Record: d.snapshot.Record, ID: layer.ID(), Host: host, Path: hostpath.Real(layer.Path())}
}

// Pin notes in the stores that a writable overlay stands on the snapshot, so that no prune, through any copy of the
// regeneration file, removes it. One store is enough, since a prune reads them all.
func (d *Disk) Pin(ctx context.Context, layer *overlay.Overlay) error {
	ctx, cancel := context.WithTimeout(ctx, pinTimeout)
	defer cancel()
	// These are not the reader's own, which no failure may take out.
	p, sites := d.pinFor(layer), d.rig.newSites(d.current.Load().file, d.codec, false)
	var pinned atomic.Bool
	eachUsable(sites, func(at *site) error {
		if _, err := at.getNote(ctx, at.markerName()); err != nil {
			return err
		}
		if err := at.putNote(ctx, p.name(d.codec), note{Pin: &p}); err != nil {
			return err
		}
		if !pinned.Swap(true) {
			time.AfterFunc(pinTimeout/5, cancel)
		}
		return nil
	})
	if !pinned.Load() {
		return storesError("no store took note of the overlay, so a prune would remove its snapshot", sites)
	}
	return nil
}

// pinAsSaved lets the overlay's snapshot go once the overlay is deleted. Where it fails, that takes the user's word.
func (d *Disk) pinAsSaved(ctx context.Context, layer *overlay.Overlay, sites []*site) {
	ctx, cancel := context.WithTimeout(ctx, pinTimeout)
	defer cancel()
	unsaved := d.pinFor(layer)
	saved := unsaved
	saved.Saved = true
	eachUsable(sites, func(at *site) error {
		if at.putNote(ctx, saved.name(d.codec), note{Pin: &saved}) == nil {
			_ = at.deleteNote(ctx, unsaved.name(d.codec))
		}
		return nil
	})
}

// vanished reports whether the overlay was on this host, and is no longer at its path.
func (p pin) vanished(host string) bool {
	if p.Host != host {
		return false
	}
	info, err := overlay.Stat(p.Path)
	return errors.Is(err, fs.ErrNotExist) || err == nil && info.ID != p.ID
}

// sortOutPins returns the pins that stand, by their snapshots' records, and the notes of the others. An overlay that
// has vanished is released only if nothing of it can be lost: it was put as it last was, or is now at another path that is pinned.
func (s *session) sortOutPins(forget []string) (standing map[coding.Name][]Pin, released []coding.Name, err error) {
	var all []pin
	for _, n := range s.notes {
		if n.Pin != nil {
			all = append(all, *n.Pin)
		}
	}
	slices.SortFunc(all, func(a, b pin) int { return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Host, b.Host)) })
	names := func(typed string, p pin) bool { return p.Path == typed || p.Path == hostpath.Real(typed) }
	for _, typed := range forget {
		if !slices.ContainsFunc(all, func(p pin) bool { return names(typed, p) }) && len(s.file.Pruned) == 0 {
			return nil, nil, fmt.Errorf("nothing was pruned, as no overlay %s is known; a prune without it names those that are", typed)
		}
	}
	standing = map[coding.Name][]Pin{}
	for _, p := range all {
		vanished := p.vanished(s.editor.Host)
		moved := slices.ContainsFunc(all, func(other pin) bool {
			return other.ID == p.ID && other.Host == p.Host && !other.vanished(s.editor.Host)
		})
		if vanished && (p.Saved || moved) || slices.ContainsFunc(forget, func(typed string) bool { return names(typed, p) }) {
			released = append(released, p.name(s.codec))
			continue
		}
		snapshot, _ := s.file.Find(p.Record)
		if found := (Pin{snapshot.Number, p.Host, p.Path, vanished}); !slices.Contains(standing[p.Record], found) {
			standing[p.Record] = append(standing[p.Record], found)
		}
	}
	return standing, released, nil
}

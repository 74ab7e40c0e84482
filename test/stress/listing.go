package stress

import (
	"fmt"

	"github.com/imgnfs/imgnfs/volume"
)

// listing is read a few entries at a time while its directory changes.
type listing struct {
	dir    *node
	cookie volume.Cookie
	// visits counts the names that have been there throughout.
	visits map[string]int
}

func (w *worker) continueListing() error {
	if w.listing == nil {
		w.listing = &listing{dir: w.pickDir(), visits: map[string]int{".": 0, "..": 0}}
		for _, l := range w.listing.dir.names {
			w.listing.visits[l.name] = 0
		}
	}
	l, wanted := w.listing, 1+w.random.IntN(2)
	var wrong error
	err := w.volume.List(l.dir.ref, l.cookie, oneOf(w, volume.NamesOnly, volume.WithAttrs), func(e *volume.Entry) bool {
		_, throughout := l.visits[e.Name]
		if throughout {
			l.visits[e.Name]++
		}
		if e.Next <= l.cookie || !throughout && !isFurniture(e.Name) && w.find(l.dir, e.Name).name != e.Name {
			wrong = fmt.Errorf("after cookie %d, directory %d lists %q with cookie %d", l.cookie, l.dir.fileID, e.Name, e.Next)
		}
		l.cookie = e.Next
		wanted--
		return wanted > 0 && wrong == nil
	})
	switch {
	case err != nil:
		return fmt.Errorf("listing directory %d: %w", l.dir.fileID, err)
	case wrong != nil || wanted == 0:
		return wrong
	}
	w.listing = nil
	for name, count := range l.visits {
		if count != 1 {
			return fmt.Errorf("%q was in directory %d throughout a listing, which showed it %d times", name, l.dir.fileID, count)
		}
	}
	return nil
}

package fog

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
	"github.com/imgnfs/imgnfs/disk/internal/store"
	"github.com/imgnfs/imgnfs/internal/hostpath"
)

var errSameStore = errors.New("the same store is named twice")

// parseStore reads a store of a regeneration file.
func parseStore(url string) (store.Location, error) {
	l, err := store.Parse(url)
	switch {
	case err != nil:
	case l.Kind == store.Web:
		err = store.ErrReadOnly
	case l.Kind == store.Folder && !filepath.IsAbs(l.Path):
		err = errors.New("a folder's path must be absolute")
	case l.VersionID != "":
		err = errors.New("a store takes no versionId")
	}
	return l, err
}

// normalURL spells what the user typed as a regeneration file does. Its error does not repeat a secret.
func normalURL(typed string) (string, error) {
	l, err := store.Parse(typed)
	if err == nil && l.Kind == store.Folder {
		l.Path, err = hostpath.Abs(l.Path)
	} else if l.Kind == store.S3 {
		l.Path = strings.Trim(l.Path, "/")
	}
	if err != nil {
		return "", fmt.Errorf("a store: %w", err)
	}
	if _, err = parseStore(l.String()); err == nil && !utf8.ValidString(l.String()) {
		err = errors.New("a store's name must be UTF-8")
	}
	if err != nil {
		return "", fmt.Errorf("%v: %w", l, err)
	}
	return l.String(), nil
}

func isFolder(url string) bool { return filepath.IsAbs(url) }

func within(path, folder string) bool {
	rest, err := filepath.Rel(folder, path)
	return err == nil && filepath.IsLocal(rest)
}

// checkApart finds from their names two stores that are one, and a store that would hold the key. Markers find other aliases.
func checkApart(stores []regen.Store, keyPath string) error {
	places := make([]string, len(stores))
	for i, s := range stores {
		if l, _ := parseStore(s.URL); !isFolder(s.URL) {
			places[i] = l.Identity()
		} else if places[i] = hostpath.Real(s.URL); within(keyPath, places[i]) {
			return fmt.Errorf("it holds the key, so it must not be inside the store %s; keep it elsewhere", s.URL)
		}
		for j, other := range places[:i] {
			if other == places[i] || isFolder(other) && isFolder(s.URL) && (within(other, places[i]) || within(places[i], other)) {
				return fmt.Errorf("%w, as %s and %s; name stores that fail apart", errSameStore, stores[j].URL, s.URL)
			}
		}
	}
	return nil
}

// mountOf is empty for a store that is no folder.
func mountOf(url string) string {
	if !isFolder(url) {
		return ""
	}
	return mountPoint(hostpath.Existing(url))
}

// checkMounted is for a store that has no marker, before one is written. A folder may be empty only because
// its file system is not there, and filling it would fill the one beneath.
func checkMounted(s regen.Store) error {
	if !isFolder(s.URL) {
		return nil
	}
	if _, err := os.Stat(filepath.Dir(s.URL)); err != nil {
		return fmt.Errorf("its parent folder is not there; mount it or make it: %w", err)
	}
	path := hostpath.Real(s.URL)
	mount := mountOf(s.URL)
	if s.Mount != "" && mount != s.Mount {
		return fmt.Errorf("it was on the file system at %s, and is now on that at %s; mount it, or repair with --replace %s=%[3]s to fill it where it is", s.Mount, mount, s.URL)
	}
	table, _ := os.ReadFile("/etc/fstab")
	if planned := plannedMount(string(table), path); mount != "" && planned != "" && !within(mount, planned) {
		return fmt.Errorf("%s is in /etc/fstab, and is not mounted; mount it", planned)
	}
	return nil
}

// plannedMount returns the deepest mount point of an fstab(5) that a path is under. A bind mount may not show in
// device numbers, so it is left out.
func plannedMount(table, path string) (deepest string) {
	for line := range strings.Lines(table) {
		fields := strings.Fields(line)
		if len(fields) < 4 || strings.HasPrefix(fields[0], "#") || strings.Contains(fields[3], "bind") {
			continue
		}
		if point := filepath.Clean(strings.ReplaceAll(fields[1], `\040`, " ")); filepath.IsAbs(point) && within(path, point) && len(point) > len(deepest) {
			deepest = point
		}
	}
	return deepest
}

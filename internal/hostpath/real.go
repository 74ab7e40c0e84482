package hostpath

import "path/filepath"

// Real makes a path absolute, and follows the symbolic links in as much of it as exists.
func Real(path string) string {
	existing, missing := split(path)
	return filepath.Join(existing, missing)
}

// Existing is the longest start of [Real] that exists.
func Existing(path string) string {
	existing, _ := split(path)
	return existing
}

func split(path string) (existing, missing string) {
	if absolute, err := Abs(path); err == nil {
		path = absolute
	}
	for {
		if resolved, err := filepath.EvalSymlinks(path); err == nil {
			return resolved, missing
		}
		parent := filepath.Dir(path)
		if parent == path {
			return path, missing
		}
		path, missing = parent, filepath.Join(filepath.Base(path), missing)
	}
}

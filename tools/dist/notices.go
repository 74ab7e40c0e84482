package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

var noticeName = regexp.MustCompile(`^(LICEN[CS]E|COPYING|NOTICE|PATENTS)([_-][\w-]+)?(\.txt|\.md)?$`)

// module and linked hold what `go list -json` prints.
type module struct {
	Path, Version, Dir string
	Main               bool
}

type linked struct {
	Dir string
	// Module is nil in the standard library.
	Module *module
}

// notices gathers the licences of all that is linked into a platform's program.
func (r release) notices(p platform) (file, error) {
	listing, err := output(r.source, p.environment(), "go", "list", "-deps", "-json=Dir,Module", mainPackage)
	if err != nil {
		return file{}, err
	}
	goRoot, err := output(r.source, nil, "go", "env", "GOROOT")
	if err != nil {
		return file{}, err
	}
	texts := map[string][]byte{}
	for decoder := json.NewDecoder(bytes.NewReader(listing)); decoder.More(); {
		var pkg linked
		if err := decoder.Decode(&pkg); err != nil {
			return file{}, err
		}
		if pkg.Module == nil {
			pkg.Module = &module{Path: "Go", Dir: strings.TrimSpace(string(goRoot))}
		}
		if pkg.Module.Main {
			continue
		}
		if err := pkg.addNotices(texts); err != nil {
			return file{}, err
		}
	}
	text := []byte("imgnfs contains the following software, under these terms.\n")
	for _, title := range slices.Sorted(maps.Keys(texts)) {
		text = fmt.Appendf(text, "\n%s\n%s\n\n%s\n", title, strings.Repeat("=", len(title)), texts[title])
	}
	return file{name: "THIRD-PARTY-NOTICES.txt", data: text}, nil
}

// addNotices looks in each folder up to the module's root, since borrowed code keeps its own licence.
func (pkg linked) addNotices(texts map[string][]byte) error {
	inside, err := filepath.Rel(pkg.Module.Dir, pkg.Dir)
	if err != nil {
		return err
	}
	found := false
	for dir := filepath.ToSlash(inside); ; dir = path.Dir(dir) {
		entries, err := os.ReadDir(filepath.Join(pkg.Module.Dir, dir))
		if err != nil {
			return err
		}
		for _, entry := range entries {
			if !noticeName.MatchString(entry.Name()) {
				continue
			}
			name := path.Join(dir, entry.Name())
			title := strings.TrimSpace(pkg.Module.Path+" "+pkg.Module.Version) + ": " + name
			if texts[title], err = readText(filepath.Join(pkg.Module.Dir, name)); err != nil {
				return err
			}
			found = true
		}
		if dir == "." {
			break
		}
	}
	if !found {
		return fmt.Errorf("%s has no licence file in %s, so it cannot be shipped", pkg.Module.Path, pkg.Module.Dir)
	}
	return nil
}

// readText returns UTF-8 with Unix line endings. go-nfs-client's licence was written on Windows.
func readText(name string) ([]byte, error) {
	text, err := os.ReadFile(name)
	if err == nil && !utf8.Valid(text) {
		text, err = charmap.Windows1252.NewDecoder().Bytes(text)
	}
	return bytes.Trim(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), "\n"), err
}

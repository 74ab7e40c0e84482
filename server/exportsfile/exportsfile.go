// Package exportsfile reads a list of images and their clients, in the syntax of exports(5):
//
//	# [NAME=]IMAGE  [-DEFAULTS]  CLIENT(OPTIONS)...
//	raspios.img     192.168.1.0/24  builder(rw,no_root_squash)
//	card=/dev/sdb   -rw,codepage=850  192.168.1.0/24
//
// A client is read-only unless it has rw. The file may be UTF-8 or UTF-16, with any line ending.
package exportsfile

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/imgnfs/imgnfs/internal/hostpath"
	"github.com/imgnfs/imgnfs/internal/imageurl"
	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/server/internal/rules"
)

// maxSize stops an image that is given by mistake from being read whole.
const maxSize = 1 << 20

// Export is one image and its clients.
type Export struct {
	// Line is where the export first appears.
	Line int
	Name string
	// Image is the path of a file or a device, or a URL with any secrets that it has. A relative path has been
	// joined to the file's folder.
	Image string
	Rules []access.Rule
	Options
}

// Writable reports whether any client may write, so that the image must be opened for that.
func (e Export) Writable() bool {
	return slices.ContainsFunc(e.Rules, func(rule access.Rule) bool { return !rule.ReadOnly })
}

// OpensLike reports whether two exports open the same image in the same way, whoever their clients are.
func (e Export) OpensLike(other Export) bool {
	return e.Image == other.Image && e.Writable() == other.Writable() && e.equal(other.Options)
}

// Rules returns the exports' rules by name, as package server takes them.
func Rules(exports []Export) map[string][]access.Rule {
	byName := make(map[string][]access.Rule)
	for _, e := range exports {
		byName[e.Name] = e.Rules
	}
	return byName
}

// Error is a fault on one line.
type Error struct {
	Line int
	Err  error
}

func (e *Error) Error() string {
	// A cause may repeat the file's own words.
	return fmt.Sprintf("line %d: %s", e.Line, printable.Text(imageurl.Scrub(e.Err.Error())))
}

func (e *Error) Unwrap() error { return e.Err }

// Load reads and parses a file, and gives absolute paths. It opens no image.
func Load(ctx context.Context, path string, resolver access.Resolver) ([]Export, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if err != nil {
		return nil, err
	}
	dir, err := hostpath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	exports, err := Parse(ctx, content, dir, resolver)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return exports, nil
}

// Parse reads the content of a file that lies in dir, and looks up its host names. A nil resolver
// means the system's. A fault on a line is an [*Error]. A file of only comments has no exports.
func Parse(ctx context.Context, content []byte, dir string, resolver access.Resolver) ([]Export, error) {
	text, err := decode(content)
	if err != nil {
		return nil, err
	}
	entries, err := split(text)
	if err != nil {
		return nil, err
	}
	p := parser{dir: dir, byName: make(map[string]*draft), resolve: func(rule access.Rule) ([]access.Rule, error) {
		return rules.Resolve(ctx, resolver, []access.Rule{rule})
	}}
	for _, words := range entries {
		if err := p.add(words); err != nil {
			return nil, err
		}
	}
	return p.finish()
}

package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load/render"
	"github.com/imgnfs/imgnfs/internal/hostfs"
)

// loadPage is the file of --report. It is begun before the run, so that a wrong path costs no time,
// and replaces an older page only when it is whole.
type loadPage struct {
	path   string
	folder *hostfs.Folder
	draft  *hostfs.Draft
}

func beginLoadPage(path string) (*loadPage, error) {
	if !slices.Contains([]string{".html", ".htm"}, strings.ToLower(filepath.Ext(path))) {
		return nil, fmt.Errorf("--report: %q does not end in .html; name a page, which will be replaced if it exists", path)
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("--report: %s is not a file; choose another name", path)
	}
	folder, err := hostfs.OpenFolder(filepath.Dir(path))
	if err == nil {
		var draft *hostfs.Draft
		if draft, err = folder.NewDraft(".imgnfs-"+hostfs.Digest(filepath.Base(path)), 0o666); err == nil {
			return &loadPage{path, folder, draft}, nil
		}
		folder.Close()
	}
	return nil, fmt.Errorf("--report: cannot write in %s: %w; choose another folder", filepath.Dir(path), cause(err))
}

func (p *loadPage) publish(report *load.Report) error {
	var page bytes.Buffer
	err := render.Page(&page, report)
	if err == nil {
		err = p.draft.Put(page.Bytes(), 0)
	}
	if err == nil {
		err = p.draft.Publish(filepath.Base(p.path))
	}
	if err != nil {
		return fmt.Errorf("--report: cannot write %s: %w", p.path, cause(err))
	}
	return nil
}

func (p *loadPage) close() {
	p.draft.Discard()
	p.folder.Close()
}

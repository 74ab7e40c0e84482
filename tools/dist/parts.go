package main

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"runtime"
)

// file is a member of an archive or a package. Its name has forward slashes.
type file struct {
	name       string
	data       []byte
	executable bool
}

func (f file) mode() fs.FileMode {
	if f.executable {
		return 0o755
	}
	return 0o644
}

func (f file) named(name string) file {
	f.name = name
	return f
}

// under moves files into a folder.
func under(dir string, files ...file) (moved []file) {
	for _, f := range files {
		moved = append(moved, f.named(path.Join(dir, f.name)))
	}
	return moved
}

// parts are what archives and packages are made of.
type parts struct {
	program, notices            file
	licence                     file
	bash, zsh, fish, powershell file
	manualPages                 []file
	// documents keep their paths in the repository, so that the links between them hold.
	documents []file
}

// sharedParts returns all but the program and its notices, which differ between platforms.
func (r release) sharedParts() (shared parts, err error) {
	if shared.licence, err = r.read("LICENSE"); err != nil {
		return shared, err
	}
	if shared.documents, err = r.readAll("README.md", "CONTRIBUTING.md", "docs", "deploy"); err != nil {
		return shared, err
	}
	err = r.withProgram(platform{goos: runtime.GOOS, goarch: runtime.GOARCH}, func(program string) error {
		var failures error
		completion := func(shell, name string) file {
			script, err := output("", nil, program, "completion", shell)
			failures = errors.Join(failures, err)
			return file{name: name, data: script}
		}
		shared.bash, shared.zsh = completion("bash", "imgnfs.bash"), completion("zsh", "_imgnfs")
		shared.fish, shared.powershell = completion("fish", "imgnfs.fish"), completion("powershell", "imgnfs.ps1")
		shared.manualPages, err = r.manualPages(program)
		return errors.Join(failures, err)
	})
	return shared, err
}

func (r release) read(name string) (file, error) {
	data, err := fs.ReadFile(os.DirFS(r.source), name)
	return file{name: name, data: data}, err
}

// readAll reads files, and everything in folders, from the repository.
func (r release) readAll(roots ...string) (files []file, err error) {
	for _, root := range roots {
		err := fs.WalkDir(os.DirFS(r.source), root, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() || path.Ext(name) == ".go" {
				return err
			}
			f, err := r.read(name)
			files = append(files, f)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}

func withFolder(use func(dir string) error) error {
	dir, err := os.MkdirTemp("", "imgnfs-dist")
	if err != nil {
		return err
	}
	return errors.Join(use(dir), os.RemoveAll(dir))
}

package main

import (
	"bytes"
	"compress/gzip"
	"crypto/md5"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/template"
	"time"
)

const (
	debianDir = "tools/dist/debian/"
	docDir    = "usr/share/doc/imgnfs"
)

// debSources are the files that go from the repository into a package unchanged.
var debSources = []struct {
	from, to   string
	executable bool
}{
	{from: "deploy/systemd/imgnfs.service", to: "usr/lib/systemd/system/imgnfs.service"},
	{from: "deploy/systemd/imgnfs.sysusers", to: "usr/lib/sysusers.d/imgnfs.conf"},
	{from: "deploy/systemd/exports", to: "etc/imgnfs/exports"},
	{from: debianDir + "copyright", to: docDir + "/copyright"},
	{from: debianDir + "lintian-overrides", to: "usr/share/lintian/overrides/imgnfs"},
	{from: debianDir + "postinst", to: "DEBIAN/postinst", executable: true},
	{from: debianDir + "prerm", to: "DEBIAN/prerm", executable: true},
	{from: debianDir + "postrm", to: "DEBIAN/postrm", executable: true},
}

func (r release) deb(p platform, contents parts) (file, error) {
	files, err := r.debFiles(contents)
	if err != nil {
		return file{}, err
	}
	control, err := r.debControl(p, files)
	if err != nil {
		return file{}, err
	}
	deb := file{name: "imgnfs_" + r.version.debian() + "_" + p.debian + ".deb"}
	err = withFolder(func(dir string) error {
		if err := stage(filepath.Join(dir, "root"), slices.Concat(files, control), r.date); err != nil {
			return err
		}
		// Debian before 12 cannot unpack zstd, which Ubuntu's dpkg-deb would choose.
		date := []string{"SOURCE_DATE_EPOCH=" + strconv.FormatInt(r.date.Unix(), 10)}
		if _, err := output(dir, date, "dpkg-deb", "--root-owner-group", "-Zxz", "--build", "root", deb.name); err != nil {
			return err
		}
		deb.data, err = os.ReadFile(filepath.Join(dir, deb.name))
		return err
	})
	if errors.Is(err, exec.ErrNotFound) {
		err = errors.New("a Debian package needs dpkg-deb; install the package dpkg")
	}
	return deb, err
}

func (r release) debFiles(contents parts) ([]file, error) {
	changelog := fmt.Appendf(nil, "imgnfs (%s) unstable; urgency=medium\n\n  * The history is in the Git repository.\n\n -- %s  %s\n",
		r.version.debian(), r.maintainer, r.date.Format(time.RFC1123Z))
	files := slices.Concat(
		under("usr/bin", contents.program),
		under("usr/share",
			contents.bash.named("bash-completion/completions/imgnfs"),
			contents.zsh.named("zsh/vendor-completions/_imgnfs"),
			contents.fish.named("fish/vendor_completions.d/imgnfs.fish")),
		under("usr/share/man/man1", compressed(contents.manualPages...)...),
		under(docDir, compressed(contents.notices, file{name: "changelog", data: changelog})...),
		under(docDir, contents.documents...),
	)
	for _, source := range debSources {
		f, err := r.read(source.from)
		if err != nil {
			return nil, err
		}
		files = append(files, file{source.to, f.data, source.executable})
	}
	return files, nil
}

// compressed is as Debian's policy asks, in sections 12.1 and 12.7.
func compressed(files ...file) (packed []file) {
	for _, f := range files {
		packed = append(packed, file{name: f.name + ".gz", data: gzipped(f.data, gzip.BestCompression)})
	}
	return packed
}

// debControl returns the files that describe the others.
func (r release) debControl(p platform, files []file) ([]file, error) {
	var control, conffiles, sums bytes.Buffer
	kibibytes := 0
	for _, f := range files {
		switch top, _, _ := strings.Cut(f.name, "/"); top {
		case "DEBIAN":
			continue
		case "etc":
			fmt.Fprintf(&conffiles, "/%s\n", f.name)
		default:
			fmt.Fprintf(&sums, "%x  %s\n", md5.Sum(f.data), f.name)
		}
		kibibytes += (len(f.data) + 1023) / 1024
	}
	fields, err := template.ParseFS(os.DirFS(r.source), debianDir+"control")
	if err != nil {
		return nil, err
	}
	err = fields.Execute(&control, struct {
		Version, Architecture, Maintainer string
		InstalledSize                     int
	}{r.version.debian(), p.debian, r.maintainer, kibibytes})
	return under("DEBIAN",
		file{name: "control", data: control.Bytes()},
		file{name: "conffiles", data: conffiles.Bytes()},
		file{name: "md5sums", data: sums.Bytes()},
	), err
}

// stage writes files into a new folder, with modes and times that owe nothing to the umask or the clock.
func stage(root string, files []file, date time.Time) error {
	for _, f := range files {
		path := filepath.Join(root, f.name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := errors.Join(os.WriteFile(path, f.data, f.mode()), os.Chmod(path, f.mode())); err != nil {
			return err
		}
	}
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			err = os.Chmod(path, 0o755)
		}
		return errors.Join(err, os.Chtimes(path, date, date))
	})
}

// Command dist builds a release: an archive for each platform, Debian packages and their checksums.
// It runs in the repository's root. docs/guides/install.md describes what it makes.
//
// The same source, version and tools give the same bytes, whatever the folder, the clock and the umask.
package main

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// anonymous fills a field that dpkg requires. RFC 2606 reserves the domain.
const anonymous = "imgnfs project <packages@imgnfs.invalid>"

type release struct {
	// source is the repository's root.
	source     string
	version    version
	date       time.Time
	maintainer string
}

func main() {
	log.SetFlags(0)
	out := flag.String("out", "dist", "the `folder` to write to")
	only := flag.String("platforms", "", "build only this `list`, such as linux/amd64,windows/amd64")
	name := flag.String("version", "", "a `version` such as v1.2.3 (default: from Git's tags)")
	maintainer := flag.String("maintainer", anonymous, "the Debian packages' `name and address`")
	flag.Parse()

	r := release{source: ".", maintainer: *maintainer}
	platforms, err := choosePlatforms(*only)
	if err == nil {
		r.version, err = chooseVersion(r.source, *name)
	}
	if err == nil {
		r.date, err = sourceDate(r.source)
	}
	if err == nil {
		err = r.write(*out, platforms)
	}
	if err != nil {
		log.Fatal("dist: ", err)
	}
}

// write makes SHA256SUMS last, so a folder that has it is complete.
func (r release) write(out string, platforms []platform) error {
	sumsPath := filepath.Join(out, "SHA256SUMS")
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	if err := os.RemoveAll(sumsPath); err != nil {
		return err
	}
	shared, err := r.sharedParts()
	if err != nil {
		return err
	}
	var sums bytes.Buffer
	for _, p := range platforms {
		products, err := r.products(p, shared)
		if err != nil {
			return fmt.Errorf("%s: %w", p, err)
		}
		for _, product := range products {
			path := filepath.Join(out, product.name)
			if err := os.WriteFile(path, product.data, 0o644); err != nil {
				return err
			}
			log.Print(path)
			fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(product.data), product.name)
		}
	}
	return os.WriteFile(sumsPath, sums.Bytes(), 0o644)
}

// products returns a platform's archive, and its Debian package if it has one.
func (r release) products(p platform, contents parts) (products []file, err error) {
	if contents.program, err = r.compile(p); err != nil {
		return nil, err
	}
	if contents.notices, err = r.notices(p); err != nil {
		return nil, err
	}
	archive, err := r.archive(p, contents)
	if err != nil || p.debian == "" {
		return []file{archive}, err
	}
	deb, err := r.deb(p, contents)
	return []file{archive, deb}, err
}

// output runs a program in a folder, with more variables in its environment.
func output(dir string, env []string, program string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	command := exec.Command(program, args...)
	command.Dir, command.Env, command.Stderr = dir, append(os.Environ(), env...), &stderr
	out, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", strings.Join(command.Args, " "), withDetail(err, stderr.String()))
	}
	return out, nil
}

func withDetail(err error, detail string) error {
	if detail = strings.TrimSpace(detail); detail == "" {
		return err
	}
	return fmt.Errorf("%w: %s", err, detail)
}

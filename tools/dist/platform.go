package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const mainPackage = "./cmd/imgnfs"

type platform struct {
	goos, goarch string
	// debian is the architecture of its .deb, if it has one.
	debian string
}

// Windows on ARM runs the amd64 program. ARMv6 code suits both Debian's armhf and Raspberry Pi OS's.
var allPlatforms = []platform{
	{"linux", "amd64", "amd64"},
	{"linux", "arm64", "arm64"},
	{"linux", "arm", "armhf"},
	{"darwin", "amd64", ""},
	{"darwin", "arm64", ""},
	{"windows", "amd64", ""},
	{"freebsd", "amd64", ""},
}

func (p platform) String() string { return p.goos + "/" + p.goarch }

// label names the platform in an archive's name.
func (p platform) label() string {
	if p.goarch == "arm" {
		return p.goos + "_armv6"
	}
	return p.goos + "_" + p.goarch
}

func (p platform) programName() string {
	if p.goos == "windows" {
		return "imgnfs.exe"
	}
	return "imgnfs"
}

// environment overrides the builder's own settings, which would change the bytes or ask for a newer processor.
func (p platform) environment() []string {
	return []string{
		"GOOS=" + p.goos, "GOARCH=" + p.goarch, "GOAMD64=v1", "GOARM=6", "GOARM64=v8.0",
		"CGO_ENABLED=0", "GOFLAGS=-trimpath -buildvcs=false", "GOWORK=off",
	}
}

// choosePlatforms reads a list with commas. An empty one means all.
func choosePlatforms(list string) (chosen []platform, err error) {
	if list == "" {
		return allPlatforms, nil
	}
	for name := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(allPlatforms, func(p platform) bool { return p.String() == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no platform %q; choose from %v", name, allPlatforms)
		}
		chosen = append(chosen, allPlatforms[i])
	}
	return chosen, nil
}

func (r release) compile(p platform) (program file, err error) {
	program = file{name: p.programName(), executable: true}
	err = r.withProgram(p, func(path string) (err error) {
		program.data, err = os.ReadFile(path)
		return err
	})
	return program, err
}

// withProgram builds imgnfs in a temporary folder.
func (r release) withProgram(p platform, use func(path string) error) error {
	return withFolder(func(dir string) error {
		path := filepath.Join(dir, p.programName())
		linkerFlags := "-ldflags=-s -w -X main.release=v" + string(r.version)
		if _, err := output(r.source, p.environment(), "go", "build", linkerFlags, "-o", path, mainPackage); err != nil {
			return err
		}
		return use(path)
	})
}

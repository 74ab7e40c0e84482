package main

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/test/testenv"
)

var sample = release{source: "../..", version: "1.2.3-rc.1", date: time.Unix(1_700_000_000, 0).UTC(), maintainer: anonymous}

func expectText(t *testing.T, text string, wants ...string) {
	t.Helper()
	squeezed := strings.Join(strings.Fields(text), " ")
	for _, want := range wants {
		if !strings.Contains(squeezed, want) {
			t.Errorf("%q is missing from:\n%.4000s", want, text)
		}
	}
}

func save(t *testing.T, f file) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), f.name)
	testenv.Check(t, os.WriteFile(path, f.data, 0o644))
	return path
}

// The program is a stand-in here, since packing the real one takes many seconds.
func TestPacking(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the listings are those of GNU's tools")
	}
	linux, windows := platform{"linux", "arm", "armhf"}, platform{goos: "windows", goarch: "amd64"}
	contents, err := sample.sharedParts()
	testenv.Check(t, err)
	contents.program = file{name: "imgnfs", data: []byte("program"), executable: true}
	contents.notices, err = sample.notices(linux)
	testenv.Check(t, err)

	t.Run("Notices", func(t *testing.T) {
		text := string(contents.notices.data)
		expectText(t, text, "Go: LICENSE ==", "The Go Authors", ": zstd/internal/xxhash/LICENSE.txt", ": NOTICE ==", "© 2017 VMware")
		for _, unwanted := range []string{"pgregory.net/rapid", ": ../"} {
			if strings.Contains(text, unwanted) {
				t.Errorf("the notices have %q", unwanted)
			}
		}
	})
	t.Run("Tar", func(t *testing.T) {
		archive, err := sample.archive(linux, contents)
		testenv.Check(t, err)
		expectText(t, testenv.Run(t, "tar", "-tvf", save(t, archive)),
			"-rwxr-xr-x 0/0 7 2023-11-14 22:13 imgnfs_1.2.3-rc.1_linux_armv6/imgnfs ",
			"/LICENSE", "/THIRD-PARTY-NOTICES.txt", "/docs/reference/commands.md", "/man/man1/imgnfs-cache-clear.1", "/completions/_imgnfs")
	})
	t.Run("Zip", func(t *testing.T) {
		archive, err := sample.archive(windows, contents)
		testenv.Check(t, err)
		if got := testenv.Run(t, "busybox", "unzip", "-p", save(t, archive), "imgnfs_1.2.3-rc.1_windows_amd64/imgnfs"); got != "program" {
			t.Errorf("the program is %q", got)
		}
	})
	t.Run("Deb", func(t *testing.T) {
		testenv.Tool(t, "dpkg-deb")
		deb, err := sample.deb(linux, contents)
		testenv.Check(t, err)
		path := save(t, deb)
		expectText(t, testenv.Run(t, "dpkg-deb", "--info", path), "Version: 1.2.3~rc.1 Architecture: armhf", "* postrm #!/bin/sh")
		expectText(t, testenv.Run(t, "dpkg-deb", "--info", path, "conffiles"), "/etc/imgnfs/exports")
		expectText(t, testenv.Run(t, "dpkg-deb", "--contents", path),
			"-rwxr-xr-x root/root 7 2023-11-14 22:13 ./usr/bin/imgnfs ", "drwxr-xr-x root/root 0 2023-11-14 22:13 ./etc/imgnfs/ ",
			"/systemd/system/imgnfs.service", "/man1/imgnfs-serve.1.gz", "/bash-completion/completions/imgnfs")
	})
	t.Run("Manual", func(t *testing.T) {
		var all strings.Builder
		for _, page := range contents.manualPages {
			path := save(t, page)
			testenv.Run(t, "mandoc", "-Tlint", "-Wwarning", path)
			all.WriteString(testenv.RunWithInput(t, testenv.Run(t, "mandoc", "-Tutf8", path), "sed", "s/.\b//g"))
		}
		expectText(t, all.String(), "imgnfs-serve - Export images", "--listen address address for NFS", "-h, --help",
			"--allow '192.168.1.0/24(no_root_squash)'", "imgnfs-cache-clear(1) Remove", "imgnfs 1.2.3-rc.1 2023-11-14")
	})
}

func TestHelpThatIsNotUnderstoodIsRefused(t *testing.T) {
	for text, cause := range map[string]string{
		"Only a description\n":                          "no usage",
		"A\n\nUsage:\n  a\n\nTopics:\n  a, b\n":         `"Topics"`,
		"A\n\nUsage:\n  a\n\nFlags:\n  --a   b\n   c\n": `"   c"`,
	} {
		if _, err := parseHelp(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want %s", text, err, cause)
		}
	}
}

func TestTextIsNeverARoffRequest(t *testing.T) {
	if diff := cmp.Diff(`\&.a \efB`+"\n"+`\(aqb \-c`+"\n"+`\&.d`, roff(".a \\fB\n'b -c\n.d")); diff != "" {
		t.Error(diff)
	}
}

func TestAModuleWithNoLicenceIsRefused(t *testing.T) {
	dir := t.TempDir()
	err := linked{Dir: dir, Module: &module{Path: "example.org/m", Dir: dir}}.addNotices(map[string][]byte{})
	if err == nil || !strings.Contains(err.Error(), "example.org/m has no licence") {
		t.Errorf("got %v", err)
	}
}

func TestVersionsComeFromGitAndRiseForDpkg(t *testing.T) {
	t.Setenv("GIT_CONFIG_GLOBAL", os.DevNull)
	dir, previous := t.TempDir(), "0"
	for _, step := range []struct{ script, want string }{
		{"git init -q; commit", "0.0.0+1.gHASH"},
		{"git tag v1.0.0-rc.1", "1.0.0-rc.1"},
		{"commit", "1.0.0-rc.1+1.gHASH"},
		{"git tag v1.0.0", "1.0.0"},
		{"touch new", "1.0.0+0.gHASH.dirty"},
		{"rm new; commit; git tag other", "1.0.0+1.gHASH"},
	} {
		const commit = "commit() { git -c user.name=test -c user.email=test@example.org commit -qm change --allow-empty; }; "
		hash := testenv.Run(t, "sh", "-ec", commit+`cd "$0"; `+step.script+`; "$1" rev-parse --short=12 HEAD`, dir, testenv.Tool(t, "git"))
		got, err := chooseVersion(dir, "")
		testenv.Check(t, err)
		if want := strings.Replace(step.want, "HASH", strings.TrimSpace(hash), 1); string(got) != want {
			t.Errorf("after %q: got %s, want %s", step.script, got, want)
		}
		testenv.Run(t, "dpkg", "--compare-versions", previous, "lt", got.debian())
		previous = got.debian()
	}
	for _, bad := range []string{"1.2.3", "v1.2", "v1.2.3 -X a=b", "v1.2.3-a-b", "v1.2.3/.."} {
		if got, err := chooseVersion(dir, bad); err == nil {
			t.Errorf("%q was taken for %s", bad, got)
		}
	}
}

//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// typist types each line at an interactive bash on a terminal, and prints the words that the line came to.
// Ctrl-T writes them down, and Ctrl-U clears the line.
const typist = `
import os, pty, sys
pid, terminal = pty.fork()
if pid == 0:
    os.execvp("bash", ["bash", "--rcfile", "rc", "-i"])
seen = b""
while b"prompt>" not in seen:
    seen += os.read(terminal, 4096)
os.write(terminal, "".join(line + "\x14\x15" for line in sys.argv[1:]).encode() + b"exit\n")
try:
    while os.read(terminal, 4096):
        pass
except OSError:
    pass
print(open("lines").read(), end="")
`

func TestBashCompletesPathsInAnImage(t *testing.T) {
	t.Parallel()
	image := testimage.Ext(t, mib, volumetest.Tree{
		testimage.Dir("etc"), testimage.File("etc/hostname", 1), testimage.Symlink("link", "etc"), testimage.File("key=a:b", 1),
		testimage.Dir("My photos"), testimage.File("My photos/it's", 1), testimage.File("My pics", 1),
		testimage.File("x$(touch ran)1", 1), testimage.File("x$(touch ran)2", 1), testimage.File("bell\a", 1),
	})
	cases := [][2]string{
		{"imgnfs cat disk.img:/e\t\t", "disk.img:/etc/hostname"},
		{"imgnfs ls disk.img:\t", "disk.img:/"},
		{"imgnfs rm -r ~/disk.img:/li\th\t", "HOME/disk.img:/link/hostname"},
		{"imgnfs cp disk.img:/M\th\t\tnext", "disk.img:/My photos/it's|next"},
		{"imgnfs chmod 600 disk.img:/key=a:\t", "disk.img:/key=a:b"},
		{"imgnfs cat disk.img:/x\t\t2\t", "disk.img:/x$(touch ran)2"},
		{"imgnfs cat disk.img:/b\t", "disk.img:/b"},
		{"imgnfs mount dis\t", "disk.img"},
		{"imgnfs mount --via=n\t", "--via=nfs"},
	}
	for _, library := range []string{"/dev/null", "/usr/share/bash-completion/bash_completion"} {
		t.Run(filepath.Base(library), func(t *testing.T) {
			t.Parallel()
			if _, err := os.Stat(library); err != nil {
				testenv.Missing(t, "bash-completion")
			}
			dir := t.TempDir()
			testenv.Run(t, "cp", image, dir)
			rc := "source " + library + `; source <(imgnfs completion bash); PS1='prompt>'
				words() { local IFS='|'; echo "$*" >>lines; }; bind -x '"\C-t": eval "words $READLINE_LINE"'; stty -icanon`
			testenv.Check(t, os.WriteFile(filepath.Join(dir, "rc"), []byte(rc), 0o644))
			command := testenv.Command(t, "python3", "-c", typist)
			for _, c := range cases {
				command.Args = append(command.Args, c[0])
			}
			command.Dir = dir
			command.Env = []string{"HOME=" + dir, "TERM=dumb", "INPUTRC=/dev/null", "PATH=" + filepath.Dir(os.Getenv(programVariable)) + ":/usr/bin:/bin"}
			out, err := command.CombinedOutput()
			lines := strings.Split(strings.ReplaceAll(string(out), dir, "HOME"), "\n")
			if err != nil || len(lines) != len(cases)+1 {
				t.Fatalf("%v: %s", err, out)
			}
			for i, c := range cases {
				if !strings.HasSuffix(lines[i], "|"+c[1]) {
					t.Errorf("%q came to %q, want it to end in %q", c[0], lines[i], c[1])
				}
			}
			if _, err := os.Stat(filepath.Join(dir, "ran")); err == nil {
				t.Error("a name in the image was run as a command")
			}
		})
	}
}

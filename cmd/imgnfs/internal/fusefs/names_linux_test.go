//go:build !(386 || arm || mips || mipsle)

package fusefs

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestRenameFlags(t *testing.T) {
	onEachFormat(t, func(m *mounted) {
		m.sh("mkdir -p d/dir; echo inside > d/dir/f; echo file > file", "")
		rename := func(flags uint) error {
			return unix.Renameat2(unix.AT_FDCWD, m.at("file"), unix.AT_FDCWD, m.at("d/dir"), flags)
		}
		m.expectError("NOREPLACE", rename(unix.RENAME_NOREPLACE), unix.EEXIST)
		m.check(rename(unix.RENAME_EXCHANGE))
		m.endClean()
		mountImage(m.T, m.Image).sh("cat file/f d/dir; ls -A d", "inside\nfile\ndir\n")
	})
}

func TestEverySpellingOfANameFollowsAChange(t *testing.T) {
	t.Parallel()
	casefolded := func(t *testing.T) string {
		image := ext4(t, "-O", "casefold")
		testenv.RunWithInput(t, "mkdir d\nsif d flags 0x40080000\n", "debugfs", "-w", image)
		return image
	}
	for name, format := range map[string]func(*testing.T) string{"fat": fat16, "ext4": casefolded} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := mountImage(t, format(t))
			m.sh("mkdir -p d", "")
			free := m.freeBytes()
			m.sh(`cd d; test ! -e NAME; echo one > name; cat NAME; mv Name other; test ! -e NAME; test ! -e name
				mkdir dir; test -d DIR; rmdir Dir; test ! -e dir; test ! -e DIR; cat OTHER; rm other`, "one\none\n")
			await(t, "the space of a file with two spellings", func() bool { return m.freeBytes() == free })
			m.sh("test ! -e d/OTHER; ls -A d", "")
			m.endClean()
		})
	}
}

func TestEverydayProgramsWork(t *testing.T) {
	testenv.Tool(t, "git")
	testenv.Tool(t, "rsync")
	onEachFormat(t, func(m *mounted) {
		source := m.TempDir()
		m.sh(`mkdir work; chown "$(id -u)" work; cd work; from=`+source+`
			mkdir "$from/sub"; echo text > "$from/sub/f"; chmod 444 "$from/sub/f"; touch -d @1600000000 "$from/sub/f"
			cp -a "$from" cp; rsync -a "$from/" rsync; mkdir tar; tar -C "$from" -c . | tar -C tar -x
			stat -c %Y */sub/f; sed -i s/text/edited/ cp/sub/f; cat cp/sub/f
			git="git -c user.name=t -c user.email=t@example.com"
			$git init -q; $git add .; $git commit -qm first; $git gc -q; $git fsck; $git status --short`,
			"1600000000\n1600000000\n1600000000\nedited\n")
		m.endClean()
	})
}

func TestPartitionsShareOneMount(t *testing.T) {
	t.Parallel()
	m := mountImage(t, testimage.Partitioned(t, "dos", ext4(t), ext4(t), fat16(t)))
	const numbers = "find . -printf '%i %p\n' | sort -k2"
	m.sh(`ls; for p in *; do mkdir $p/d; echo > $p/d/f; done; find . -printf '%i\n' | sort | uniq -d`, "p1\np2\np3\n")
	m.expectError("a move between them", os.Rename(m.at("p1/d/f"), m.at("p2/g")), unix.EXDEV)
	m.expectError("a file beside them", os.WriteFile(m.at("f"), nil, 0o644), unix.EROFS)
	m.expectError("a link on FAT", os.Symlink("f", m.at("p3/link")), unix.EPERM)
	m.sh("stat -f -c %c p3", "0\n")
	before := testenv.Run(t, "sh", "-c", `cd "$0"; `+numbers, m.Folder)
	m.end()
	m = mountImage(t, m.Image)
	m.sh(numbers, before)
	m.end()
	mount(t, request{Image: m.Image, Path: "/p2/d"}).sh("ls", "f\n")
}

func TestForgottenInodesTakeNoMemory(t *testing.T) {
	t.Parallel()
	table := newInodeTable(adapter.Handle{1})
	id := table.remember(adapter.Handle{2}, dentry{rootID, "name"})
	if again := table.remember(adapter.Handle{2}, dentry{rootID, "NAME"}); again != id {
		t.Errorf("one node has the ids %d and %d", id, again)
	}
	if table.forget(id, 1) != nil || table.forget(id, 1) == nil {
		t.Error("it did not go with its last lookup")
	}
	if len(table.byID) != 1 || len(table.byHandle)+len(table.tracked) > 0 {
		t.Errorf("%d ids, %d handles and %d names are left", len(table.byID), len(table.byHandle), len(table.tracked))
	}
}

package main

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const twinTree = `
mkdir -p dir/sub empty other/dir/full setgid; chmod 2775 setgid
for f in file exec second dir/file dir/sub/deep other/file; do echo $f >$f; done
chmod 6755 exec; chmod 640 second; ln second hard; mkfifo fifo
ln -s file link; ln -s dir dirlink; ln -s nowhere dangling; ln -s loop loop; ln -s ../other dir/out
`

// twinCommands have @ where a path starts, and a semicolon or a line's end after each command.
const twinCommands = `
rm @file @link @fifo @hard; rm @missing @file; rm -f @missing @file/x @dangling; rm @dir; rm -d @empty; rm -d @dir
rm -r @dir; rm -R @dir/ @empty//; rm -r @dirlink; rm @dirlink/; rm -r @dirlink/; rm -rf @dirlink/; rm @file/; rm -f @file/
rm -r @dir/.; rm -rf @dir/sub/..; rm @dirlink/file; rm @dir/out/../file; rm @loop/x; rm @loop; rm -rf @dir @dir/sub; rm -f
mkdir @new @new/sub @more/; mkdir @a/b; mkdir @dir; mkdir -p @dir @dirlink @a/b//c/; mkdir -p @file; mkdir -p @file/x
mkdir -p @dangling; mkdir -p @dangling/x; mkdir @dangling/; mkdir -p @a/../b/./c; mkdir -p @dirlink/x/y; mkdir @dir/.
mkdir -pm 700 @a/b; mkdir -m 1777 @a; mkdir -m 2750 @a; mkdir -m go-w @a; mkdir -m =rx @a; mkdir -m 750 @setgid/a
mkdir -m g-s @setgid/a; mkdir -p @setgid/a/b; mkdir -m 9 @a; mkdir -m a=rwx,+t @a; mkdir -p -m 700 @dir
mv @file @new; mv @file @second; mv @file @exec @link @dir; mv @file @exec @second; mv @file @dirlink; mv @file @new/
mv @dir @new/; mv @dir/ @empty; mv -T @dir @empty; mv @dir @other; mv @dir @file; mv -T @file @empty; mv @dir @dir/sub
mv @dir @dir; mv @file @file; mv @second @hard; mv @link @file; mv @file @link; mv @dirlink @new; mv @dirlink/ @new
mv @file/ @new; mv @missing @new; mv @file @a/b; mv @dir/. @new; mv @file @dangling; mv -f @file @other/file @empty
mv -t @empty @file @dir; mv -t @second @file; mv @dir/file @.; mv @dir/sub/deep @dir/sub/..; mv -T @file @dirlink
ln @file @new; ln @file @second; ln -f @file @second; ln @file @exec @empty; ln @dir @new; ln @link @new; ln @dangling @new
ln -f @file @file; ln -f @second @hard; ln @missing @new; ln @file @new/; ln @file @a/b; ln -f @file @other/file @empty
ln -s ../x @new; ln -s /no/where/ @dir; ln -s x @file; ln -sf x @file; ln -sf x @dirlink; ln -sfn x @dirlink
ln -sfT x @empty; ln -s a b/c @empty; ln -s a b @file; ln -sf x @dangling; ln -sf file @file; ln -s -t @empty x; ln -s x @new/
ln -sf link @file; ln -sf dir/../link @file; ln -sf file @link
chmod 600 @file @dir; chmod 755 @setgid @exec; chmod 00755 @setgid; chmod =755 @setgid; chmod 4711 @setgid @link; chmod 10000 @file
chmod +x @file; chmod -x @exec; chmod +w @second; chmod -r,u+r @file; chmod a= @exec @setgid; chmod = @file; chmod u+s,g+s,o+t @file
chmod o+s,u+t @file; chmod g=u,o=g-w @second; chmod a+X @file @exec @dir; chmod u+x,a+X @second; chmod g-s @setgid; chmod u=s @setgid
chmod -R go-rwx @dir; chmod -R a-x+X @.; chmod -R 700 @dirlink; chmod 600 @dangling @file; chmod -f 600 @missing; chmod 600 @file/
chmod u+q @file; chmod u+x, @file; chmod u @file; chmod u+644 @file; chmod g=uo @file; chmod +111 @file; chmod -022 @setgid
chown 7 @file @dir; chown 7:8 @exec @link; chown :8 @setgid @second; chown -h 7:8 @link @dangling; chown 7 @dangling; chown 7: @file
chown -R 7:8 @dir; chown -R 7 @dirlink; chown -R 7 @dirlink/; chown root:root @exec; chown +7 @file; chown 4294967295 @file
chown no-such-user @file; chown 7 @missing @file; chown -R 4000000000 @.
`

func TestEditsLeaveWhatCoreutilsDo(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	var commands []string
	for command := range strings.FieldsFuncSeq(twinCommands, func(r rune) bool { return r == ';' || r == '\n' }) {
		commands = append(commands, strings.TrimSpace(command))
	}
	host := build(t, t.TempDir(), fmt.Sprintf("mkdir 0; (cd 0; %s); seq %d | xargs -n1 cp -a 0", twinTree, len(commands)-1))
	image := testimage.Blank(t, 16*mib)
	testenv.Run(t, "mke2fs", "-q", "-t", "ext4", "-N", "6000", "-d", host, image)
	for i, command := range commands {
		words := strings.Fields(strings.ReplaceAll(command, "@", fmt.Sprintf("%s/%d/", host, i)))
		namesake := testenv.Command(t, words[0], words[1:]...)
		namesake.Dir = filepath.Join(host, fmt.Sprint(i))
		said, err := namesake.CombinedOutput()
		got := imgnfs(t, strings.Fields(strings.ReplaceAll(command, "@", fmt.Sprintf("%s:/%d/", image, i)))...)
		if (got.code == 0) != (err == nil) || (got.stderr == "") != (len(said) == 0) {
			t.Errorf("%s: exit status %d and %q, where coreutils gave %v and %q", command, got.code, got.stderr, err, said)
		}
	}
	testimage.Fsck(t, image)
	mounted(t, image, func(dir string) {
		for i, command := range commands {
			want, got := describe(t, filepath.Join(host, fmt.Sprint(i)), false), describe(t, filepath.Join(dir, fmt.Sprint(i)), false)
			if diff := cmp.Diff(want, got); diff != "" {
				t.Errorf("%s (-coreutils +imgnfs):\n%s", command, diff)
			}
		}
	})
}

//go:build linux

package e2e

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/storetest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// user runs imgnfs with S3 keys, and a cache and settings of their own.
type user struct {
	t   *testing.T
	env []string
}

func newUser(t *testing.T, keys []string) user {
	return user{t, slices.Concat(keys, []string{"XDG_CACHE_HOME=" + t.TempDir(), "XDG_CONFIG_HOME=" + t.TempDir()})}
}

func (u user) command(args ...string) *exec.Cmd {
	command := imgnfs(u.t, args...)
	command.Env = append(command.Env, u.env...)
	return command
}

func (u user) run(args ...string) string {
	u.t.Helper()
	out, err := u.command(args...).CombinedOutput()
	if err != nil {
		u.t.Fatalf("%v: %v\n%s", args, err, out)
	}
	return string(out)
}

func shardsIn(dir string) map[string]fs.FileInfo {
	shards := map[string]fs.FileInfo{}
	paths, _ := filepath.Glob(filepath.Join(dir, "*/s/?/?/[0-9a-f]*"))
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			shards[path] = info
		}
	}
	return shards
}

const fogFileSize = mib

// faultyStores has each of three S3 servers killed, stalled and corrupted while a guest reads. Each of the nine
// trials has a disk of its own, so that no cache has its file, and for that disk the victim is the nearest store.
type faultyStores struct {
	t       *testing.T
	servers []*storetest.S3
	proxies []*storetest.Proxy
	far     *storetest.Link
	server  *server
	script  string
	sums    map[string]string
}

var storeFaults = []string{"killed", "stalled", "corrupted"}

func newFaultyStores(t *testing.T) *faultyStores {
	f := &faultyStores{t: t, far: storetest.NewLink(t, 0), sums: map[string]string{}}
	toxiproxy, dir := storetest.StartToxiproxy(t), t.TempDir()
	var near, far []storetest.Profile
	for i := range 3 {
		s3 := storetest.StartS3(t)
		f.servers, f.proxies = append(f.servers, s3), append(f.proxies, toxiproxy.Proxy(s3.Address))
		near = append(near, storetest.Profile{Name: fmt.Sprint("near", i), Server: s3, Via: f.proxies[i].Address})
		far = append(far, storetest.Profile{Name: fmt.Sprint("far", i), Server: s3, Via: f.far.Route(s3.Address, 10*time.Millisecond)})
	}
	owner := newUser(t, storetest.Environment(t, near[0], slices.Concat(near[1:], far)...))
	args := strings.Fields("serve --portmap=off " + strings.Replace(toGuest, ":2049", ":2050", 1))
	for victim := range f.servers {
		for _, fault := range storeFaults {
			name := fmt.Sprint(fault, victim)
			data := testimage.Noise(name, fogFileSize)
			file := testimage.File("file", 0)
			file.Size, file.Chunks = fogFileSize, []volumetest.Chunk{{Data: data}}
			image, disk := testimage.Ext(t, 16*mib, volumetest.Tree{file}, "-t", "ext4", "-b", "4096"), filepath.Join(dir, name+".fog")
			stores := slices.Clone(far)
			stores[victim] = near[victim]
			owner.run("fog", "put", image, disk, "--need=2", "--store", stores[0].URL(name), stores[1].URL(name), stores[2].URL(name))
			args, f.sums[name] = append(args, disk), fmt.Sprintf("%x", md5.Sum(data))
			f.script += fmt.Sprintf(`mount_nfs 3 /%[1]s /mnt/%[1]s port=2050,mountport=2050
				touch %[1]s.ready; until [ -e %[1]s.go ]; do sleep 0.05; done
				md5sum </mnt/%[1]s/file >%[1]s.sum; touch %[1]s.done
			`, name)
		}
	}
	f.server = launch(t, owner.command(args...))
	return f
}

func (f *faultyStores) inflict(guest *lab.Running, dir string) {
	t := f.t
	for victim, s3 := range f.servers {
		for _, fault := range storeFaults {
			name, heal := fmt.Sprint(fault, victim), func() {}
			guest.Await(name + ".ready")
			switch fault {
			case "killed":
				s3.Kill()
				heal = s3.Restart
			case "stalled":
				f.proxies[victim].Stall()
				heal = f.proxies[victim].Heal
			case "corrupted":
				for path := range shardsIn(filepath.Join(s3.Dir, name)) {
					testimage.Patch(t, path, 1, []byte("rot!"))
				}
			}
			before := f.far.Received()
			testenv.Check(t, os.WriteFile(filepath.Join(dir, name+".go"), nil, 0o644))
			guest.Await(name + ".done")
			sum, err := os.ReadFile(filepath.Join(dir, name+".sum"))
			// With the victim's help, the other two would have sent half of the file.
			if fetched := f.far.Received() - before; err != nil || !bytes.HasPrefix(sum, []byte(f.sums[name])) || fetched < fogFileSize*2/3 {
				t.Errorf("server %d %s: the guest read %s, want %s, and the others sent %d bytes: %v", victim, fault, sum, f.sums[name], fetched, err)
			}
			heal()
		}
	}
	f.server.stop()
	expectText(t, f.server.log.String(), "it returned wrong bytes", "unavailable")
}

// killWhen ends a command with SIGKILL once something has happened.
func killWhen(t *testing.T, command *exec.Cmd, what string, happened func() bool) {
	t.Helper()
	testenv.Check(t, command.Start())
	await(t, what, happened)
	_ = command.Process.Kill()
	if command.Wait() == nil {
		t.Logf("it had finished by the time of %s", what)
	}
}

func TestFogCommandsThatAreKilledResume(t *testing.T) {
	t.Parallel()
	s3, dir := storetest.StartS3(t), t.TempDir()
	profile := storetest.Profile{Name: "far", Server: s3, Via: storetest.NewLink(t, 0).Route(s3.Address, 60*time.Millisecond)}
	owner, disk := newUser(t, storetest.Environment(t, profile)), filepath.Join(dir, "disk.fog")
	a, b, c := filepath.Join(dir, "a"), filepath.Join(dir, "b"), filepath.Join(dir, "c")
	var images []string
	for i := range 2 {
		images = append(images, filepath.Join(dir, fmt.Sprint(i, ".img")))
		testenv.Check(t, os.WriteFile(images[i], testimage.Noise(images[i], 100*4096), 0o600))
	}
	expectSnapshot := func(number int) {
		t.Helper()
		newUser(t, owner.env).run("flatten", "--replace", fmt.Sprint("--snapshot=", number), disk, filepath.Join(dir, "flat"))
		testenv.Run(t, "cmp", images[number-1], filepath.Join(dir, "flat"))
	}
	resumes := func(store string, goal int, between func(), args ...string) {
		t.Helper()
		killWhen(t, owner.command(args...), args[1]+"'s first shards", func() bool { return len(shardsIn(store)) >= goal })
		sent := shardsIn(store)
		between()
		owner.run(args...)
		for path, now := range shardsIn(store) {
			if before, ok := sent[path]; ok && !os.SameFile(before, now) {
				t.Fatalf("%s sent %s again", args[1], path)
			}
		}
	}
	resumes(a, 10, func() {}, "fog", "put", images[0], disk, "--need=2", "--block-size=4K", "--store", a, b, profile.URL("fog"))
	resumes(a, 120, func() { expectSnapshot(1) }, "fog", "put", images[1], disk)
	resumes(c, 10, func() { expectSnapshot(1) }, "fog", "repair", disk, "--replace", b+"="+c)

	all := len(shardsIn(a))
	killWhen(t, owner.command("fog", "prune", disk, "--keep=1"), "the first deletion", func() bool { return len(shardsIn(a)) < all })
	expectText(t, owner.run("fog", "check", disk), "checked snapshot 2,", "1 more store may fail")
	owner.run("fog", "prune", disk, "--keep=1")
	testenv.Check(t, os.RemoveAll(a))
	expectSnapshot(2)
	if left := len(shardsIn(filepath.Join(s3.Dir, "fog"))); left != all/2 {
		t.Errorf("%d of %d shards are left", left, all)
	}
}

func TestKeysGoOnlyToHostsThatTheUserChose(t *testing.T) {
	t.Parallel()
	s3, link, dir := storetest.StartS3(t), storetest.NewLink(t, 0), t.TempDir()
	// The user's own endpoint is the server's address, and the file names another way to it.
	keys, disk := storetest.Environment(t, storetest.Profile{Name: "default", Server: s3}), filepath.Join(dir, "disk.fog")
	author := newUser(t, keys)
	author.run("fog", "put", card, disk, "--need=1", "--store=s3://"+storetest.Bucket+"?endpoint=http://"+link.Route(s3.Address, 0))
	author.run("fog", "check", disk)

	reader, web := newUser(t, keys), storetest.StartWeb(t, dir)
	testenv.Run(t, "gzip", "-k", disk)
	testenv.Run(t, "cp", disk, filepath.Join(dir, "raspios.img"))
	testenv.Run(t, "qemu-img", "create", "-q", "-f", "qcow2", "-u", "-b", "disk.fog", "-F", "raw", filepath.Join(dir, "raw.qcow2"), "1M")
	refused := func(u user, want string, args ...string) {
		t.Helper()
		before := link.Sent()
		out, err := u.command(args...).CombinedOutput()
		if expectText(t, string(out), want); err == nil || link.Sent() != before {
			t.Errorf("%v sent %d bytes, and got %v", args, link.Sent()-before, err)
		}
	}
	for _, args := range [][]string{{"ls", disk}, {"fog", "check", disk}, {"fog", "repair", disk}, {"fog", "prune", "--keep=1", disk}, {"fog", "put", card, disk}} {
		refused(reader, "imgnfs fog trust", args...)
	}
	reader.run("fog", "trust", disk)
	for _, posing := range []string{disk + ".gz", filepath.Join(dir, "raspios.img"), web.URL + "/disk.fog"} {
		refused(reader, "ends in .fog", "ls", posing)
	}
	refused(reader, "raw.qcow2", "ls", filepath.Join(dir, "raw.qcow2"))
	expectText(t, reader.run("info", disk), "snapshot 1")
}

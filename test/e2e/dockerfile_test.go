//go:build linux

package e2e

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

var withDockerfile = flag.Bool("dockerfile", false, "build the Dockerfile with buildah, and serve from the result")

const certificates = "/etc/ssl/certs/ca-certificates.crt"

// buildah keeps its images in a folder of the test's. It needs no engine and no registry.
type buildah struct {
	t     *testing.T
	flags []string
}

func (b buildah) command(args ...string) *exec.Cmd {
	command := testenv.Command(b.t, "buildah", slices.Concat(b.flags, args)...)
	command.Env = append(command.Env, "BUILDAH_ISOLATION=chroot", "BUILDAH_FORMAT=docker")
	return command
}

func (b buildah) run(args ...string) string {
	b.t.Helper()
	command, log := b.command(args...), new(testenv.Log)
	command.Stderr = log
	out, err := command.Output()
	if err != nil {
		b.t.Fatalf("buildah %v: %v\n%s%s", args, err, out, log)
	}
	return strings.TrimSpace(string(out))
}

// makeBuilder makes the image "builder" from busybox. The flags that it returns lend it this host's Go and caches.
func (b buildah) makeBuilder() (flags []string) {
	b.t.Helper()
	root := b.t.TempDir()
	testenv.Run(b.t, "install", "-D", testenv.Tool(b.t, "busybox"), root+"/bin/busybox")
	testenv.Run(b.t, "install", "-D", "-m", "644", certificates, root+certificates)
	testenv.Run(b.t, "install", "-d", "-m", "1777", root+"/tmp")
	for _, name := range []string{"sh", "mkdir", "cp"} {
		testenv.Check(b.t, os.Symlink("busybox", root+"/bin/"+name))
	}
	container := b.run("from", "scratch")
	b.run("copy", container, root, "/")
	b.run("config", "--env=PATH=/bin:/host/GOROOT/bin", "--env=GOPROXY=off", container)
	for name, access := range map[string]string{"GOROOT": "ro", "GOMODCACHE": "ro", "GOCACHE": "rw"} {
		b.run("config", "--env="+name+"=/host/"+name, container)
		flags = append(flags, "--volume="+strings.TrimSpace(testenv.Run(b.t, "go", "env", name))+":/host/"+name+":"+access)
	}
	b.run("commit", container, "builder")
	return append(flags, "--build-arg=BUILDER=localhost/builder")
}

func TestTheDockerfileBuildsAnImageThatServes(t *testing.T) {
	if !*withDockerfile {
		t.Skip("needs -dockerfile")
	}
	if !inLab(t) {
		return
	}
	b := buildah{t, []string{"--storage-driver=vfs", "--root=" + t.TempDir(), "--runroot=/run/buildah"}}
	b.run(slices.Concat([]string{"build", "--pull-never", "--tag=imgnfs", "--build-arg=VERSION=v9.8.7"}, b.makeBuilder(), []string{"../.."})...)
	var image struct {
		Docker struct {
			Config struct {
				Entrypoint, Cmd []string
				Healthcheck     struct{ Test []string }
			}
		}
	}
	testenv.Check(t, json.Unmarshal([]byte(b.run("inspect", "--type=image", "imgnfs")), &image))
	config, container := image.Docker.Config, b.run("from", "--pull-never", "imgnfs")
	if len(config.Healthcheck.Test) < 2 {
		t.Fatalf("the image has no health check: %+v", config)
	}

	testenv.Run(t, "cmp", certificates, b.run("mount", container)+certificates)

	// The exports file is Compose's, and the image is packed so that the cache is used.
	file := testimage.File("file", 300_000)
	file.Modified = time.Date(2024, 1, 2, 12, 0, 0, 0, time.UTC)
	disk, settings := testimage.FAT(t, 4*mib, volumetest.Tree{file}), t.TempDir()
	testenv.Run(t, "gzip", disk)
	exports := adapted(t, "compose/config/exports", "disk.img  192.0.2.0/24", "disk.img.gz 127.0.0.1(rw,insecure,overlay=/var/lib/imgnfs/disk.cow)")
	testenv.Check(t, os.WriteFile(filepath.Join(settings, "exports"), exports, 0o644))
	inside := func(args ...string) *exec.Cmd {
		volumes := []string{"--volume=" + settings + ":/etc/imgnfs:ro", "--volume=" + filepath.Dir(disk) + ":/srv/imgnfs:ro"}
		return b.command(slices.Concat([]string{"run", "--env=TZ=Asia/Tokyo"}, volumes, []string{container, "--"}, args)...)
	}
	healthy := func() bool { return inside(config.Healthcheck.Test[1:]...).Run() == nil }
	if healthy() {
		t.Error("it is healthy with no server")
	}
	s := launch(t, inside(slices.Concat(config.Entrypoint, config.Cmd)...))
	await(t, "the health check to pass", healthy)

	if testenv.Run(t, "nfs-cat", s.url("/disk/file")) != string(testimage.Noise("file", 300_000)) {
		t.Error("the file differs")
	}
	client := s.mount("/disk")
	client.put("new", "text")
	// Noon on a FAT volume, in Tokyo.
	if _, attr, err := client.Lookup(client.top, "file"); err != nil || !attr.Modified.Equal(file.Modified.Add(-9*time.Hour)) {
		t.Errorf("the file was modified at %v (%v)", attr.Modified.UTC(), err)
	}
	expectText(t, fetch("http://127.0.0.1:9049/metrics"), `imgnfs_build_info{version="v9.8.7"} 1`)
	if user := testenv.Run(t, "ps", "-o", "uid=", "-C", "imgnfs"); strings.TrimSpace(user) != "65532" {
		t.Errorf("it runs as %q", user)
	}
	if out, err := inside("imgnfs", "eject", "disk").CombinedOutput(); err != nil {
		t.Errorf("eject: %v: %s", err, out)
	}
	// The lab has its own processes, so this is the one server. A clean stop ends buildah with 0.
	testenv.Run(t, "kill", strings.TrimSpace(testenv.Run(t, "ps", "-o", "pid=", "-C", "imgnfs")))
	testenv.Check(t, s.command.Wait())
}

func TestDockerignoreLetsEveryPackageIn(t *testing.T) {
	t.Parallel()
	list, err := os.ReadFile("../../.dockerignore")
	testenv.Check(t, err)
	packages := testenv.Run(t, "go", "list", "-deps", "-f", "{{if and .Module .Module.Main}}{{.ImportPath}}{{end}}", "../../cmd/imgnfs")
	folders := map[string]bool{}
	for path := range strings.FieldsSeq(packages) {
		top, _, _ := strings.Cut(strings.TrimPrefix(path, "github.com/imgnfs/imgnfs/"), "/")
		folders[top] = true
	}
	for top := range folders {
		if !strings.Contains(string(list), "\n!"+top+"\n") {
			t.Errorf(".dockerignore needs the line !%s", top)
		}
	}
	if !folders["cmd"] {
		t.Errorf("go list printed %q", packages)
	}
}

package main

import (
	"bufio"
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// holdWithQEMU keeps an image open in qemu-io, which locks it as a virtual machine does. It returns a
// function that runs a command there.
func holdWithQEMU(t *testing.T, args ...string) func(string) {
	t.Helper()
	command := testenv.Command(t, "qemu-io", args...)
	in, err := command.StdinPipe()
	testenv.Check(t, err)
	pipe, err := command.StdoutPipe()
	testenv.Check(t, err)
	testenv.Check(t, command.Start())
	t.Cleanup(func() {
		_ = in.Close()
		_ = command.Wait()
	})
	out := bufio.NewReader(pipe)
	run := func(line string) {
		_, err := io.WriteString(in, line)
		testenv.Check(t, err)
		_, err = out.ReadString('>') // The prompt.
		testenv.Check(t, err)
	}
	run("")
	return run
}

func diskForQEMU(t *testing.T) string {
	t.Helper()
	return testimage.Ext(t, 8*mib, volumetest.Tree{testimage.File("config", 100)}, "-t", "ext4")
}

func TestADiskThatQEMUWritesIsOnlyRead(t *testing.T) {
	t.Parallel()
	image, payload := diskForQEMU(t), writeFile(t, "payload", []byte("new"))
	// A running machine's volume is marked so.
	testenv.Run(t, "debugfs", "-w", "-R", "feature needs_recovery", image)
	qemu := holdWithQEMU(t, "-f", "raw", image)
	before, err := os.ReadFile(image)
	testenv.Check(t, err)

	for _, args := range [][]string{
		{"cp", payload, image + ":/"}, {"cp", "--force", payload, image + ":/"}, {"serve", "--rw", image},
		{"serve", "--overlay", filepath.Join(t.TempDir(), "a.cow"), image},
	} {
		imgnfs(t, args...).expectOneLine(t, "QEMU", "shut the machine down")
	}
	imgnfs(t, "flatten", "--replace", card, image).expectOneLine(t, "QEMU", "stop using it first")
	imgnfs(t, "cp", diskForQEMU(t)+":/config", image).expect(t, 1, "QEMU", "stop using it first")
	for _, args := range [][]string{{"ls", image}, {"cat", image + ":/config"}, {"info", image}, {"info", "--json", image}, {"serve", image}, {"flatten", image, image + ".copy"}} {
		r := imgnfs(t, args...)
		if r.expect(t, 0, "QEMU is writing to"); strings.Contains(r.stdout+r.stderr, "fsck") {
			t.Errorf("%v advises a repair:\n%s%s", args, r.stdout, r.stderr)
		}
	}
	if after, _ := os.ReadFile(image); !bytes.Equal(before, after) {
		t.Error("the disk was written")
	}

	// A reader is not cut off by the machine's next write.
	opened, err := adapter.Open(image, adapter.Options{})
	testenv.Check(t, err)
	defer opened.Close()
	tree, err := opened.Filesystem()
	testenv.Check(t, err)
	qemu("write 7M 4k\n")
	file, err := tree.Open("/config")
	testenv.Check(t, err)
	if got, err := io.ReadAll(file); len(got) != 100 || err != nil {
		t.Errorf("read %d bytes, %v", len(got), err)
	}
}

func TestABackingFileOfQEMUsIsNotWritten(t *testing.T) {
	t.Parallel()
	base := diskForQEMU(t)
	top := filepath.Join(filepath.Dir(base), "top.qcow2")
	testenv.Run(t, "qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", base, top)
	holdWithQEMU(t, top)
	payload := writeFile(t, "payload", []byte("new"))
	imgnfs(t, "cp", payload, base+":/").expectOneLine(t, "QEMU", "shut the machine down")
	imgnfs(t, "ls", top).expect(t, 0, "QEMU is writing to", "config")
	if r := imgnfs(t, "cp", "--overlay", filepath.Join(t.TempDir(), "a.cow"), payload, base+":/"); r.code != 0 || strings.Contains(r.stdout+r.stderr, "QEMU") {
		t.Errorf("a second overlay on the base gave %+v", r)
	}
}

func TestQEMUCannotWriteWhatIsOpen(t *testing.T) {
	t.Parallel()
	base := diskForQEMU(t)
	top, overlay := filepath.Join(filepath.Dir(base), "top.qcow2"), filepath.Join(t.TempDir(), "a.cow")
	testenv.Run(t, "qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", base, top)
	opens := func(path, readOnly string) bool {
		machine := testenv.Command(t, "qemu-system-x86_64", "-nodefaults", "-display", "none", "-S", "-m", "16", "-monitor", "stdio",
			"-drive", "format=raw,if=virtio,readonly="+readOnly+",file="+path)
		machine.Stdin = strings.NewReader("quit\n")
		out, err := machine.CombinedOutput()
		if err != nil && !strings.Contains(string(out), "lock") {
			t.Fatalf("%v: %s", err, out)
		}
		return err == nil
	}
	for _, c := range []struct {
		path    string
		options adapter.Options
		// written is the file that QEMU may not even read.
		written string
	}{
		{base, adapter.Options{}, ""},
		{base, adapter.Options{Writable: true}, base},
		{base, adapter.Options{Writable: true, Removable: true, StateDir: t.TempDir()}, base},
		{top, adapter.Options{Writable: true, Overlay: overlay}, overlay},
	} {
		image, err := adapter.Open(c.path, c.options)
		testenv.Check(t, err)
		for _, file := range image.Files {
			if writes, reads := opens(file, "off"), opens(file, "on"); writes || reads != (file != c.written) {
				t.Errorf("with %+v, QEMU writes %s: %v, and reads it: %v", c.options, file, writes, reads)
			}
		}
		if testenv.Check(t, image.Close()); !opens(c.path, "off") {
			t.Error("the locks outlive the image")
		}
	}
}

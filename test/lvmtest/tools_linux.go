package lvmtest

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// Tools runs LVM's commands on images, without the device mapper. They see no other device.
type Tools struct {
	t   testing.TB
	dir string
	// Devices has a loop device for each image.
	Devices []string
}

// Attach needs root.
func Attach(t testing.TB, images ...string) *Tools {
	t.Helper()
	testenv.Tool(t, "lvm")
	tools := &Tools{t: t, dir: t.TempDir()}
	config := strings.Replace(Config, "global {", fmt.Sprintf("global { activation=0 locking_dir=%q", tools.dir), 1)
	testenv.Check(t, os.WriteFile(filepath.Join(tools.dir, "lvm.conf"), []byte(config), 0o644))
	for _, image := range images {
		reader := testenv.NewReader(t)
		reader.Insert(image)
		tools.Devices = append(tools.Devices, reader.Path)
	}
	return tools
}

// Run takes a command whose words are split at spaces, and in which $0, $1 and so on are the devices.
func (l *Tools) Run(command string) string {
	l.t.Helper()
	for i, device := range l.Devices {
		command = strings.ReplaceAll(command, fmt.Sprint("$", i), device)
	}
	cmd := testenv.Command(l.t, "lvm", slices.Concat(strings.Fields(command), []string{"--driverloaded", "n", "--devices", strings.Join(l.Devices, ",")})...)
	var stderr strings.Builder
	cmd.Env, cmd.Stderr = append(cmd.Env, "LVM_SYSTEM_DIR="+l.dir), &stderr
	out, err := cmd.Output()
	if err != nil {
		l.t.Fatalf("lvm %s: %v\n%s%s", command, err, out, &stderr)
	}
	return string(out)
}

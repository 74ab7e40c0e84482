package main

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime"
	"strings"
	"text/tabwriter"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/server"
)

// banner is what serve prints once it is ready.
type banner struct {
	out     io.Writer
	server  *server.Server
	core    server.Core
	metrics string
}

func (b banner) print(images []servedImage) {
	// One write, so that whoever waits for the first line has them all.
	var text strings.Builder
	protocols := "NFS 2 and 3, TCP and UDP"
	if b.core == server.GoNFS {
		protocols = "NFS 3, TCP"
	}
	fmt.Fprintf(&text, "Serving on %v (%s)\n\n", b.server.Addrs()[0], protocols)

	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, image := range images {
		for _, p := range image.Partitions {
			fmt.Fprintf(table, "  %s\t%s\n", image.exportPath(p), describePartition(p))
		}
	}
	_ = table.Flush()
	for _, image := range images {
		for _, note := range notesOn(image.path, image.Image) {
			fmt.Fprintf(&text, "  /%s: %s\n", image.name, note)
		}
	}

	text.WriteString("\nMount with:\n")
	for _, image := range images {
		fmt.Fprintf(&text, "  %s\n", b.mountCommand("/"+image.name))
	}
	if err := b.server.PortmapErr(); err != nil {
		fmt.Fprintf(&text, "\nWindows, U-Boot, klibc and showmount will not find this server: %v.\n", err)
	}
	if b.core == server.GoNFS {
		text.WriteString("\nThe go-nfs core sees no user ids: all users of a client have the same rights.\n")
	}
	if b.metrics != "" {
		fmt.Fprintf(&text, "\nMetrics: http://%s/metrics\n", b.metrics)
	}
	fmt.Fprint(b.out, text.String())
}

func (s servedImage) exportPath(p adapter.Partition) string {
	if s.HasFolder() {
		return "/" + s.name + "/" + p.Folder()
	}
	return "/" + s.name
}

func describePartition(p adapter.Partition) string {
	if p.Volume == nil {
		return fmt.Sprintf("-\t%s\tnot served: %s", byteSize(p.Size), printable.Text(p.Err.Error()))
	}
	info, mode := p.Volume.Info(), "read-only"
	if p.Writable() {
		mode = "writable"
	}
	return fmt.Sprintf("%s\t%s\t%s\t%s", info.Format, byteSize(p.Size), mode, printable.Text(info.Label))
}

func (b banner) mountCommand(path string) string {
	addr := b.server.Addrs()[0]
	host := addr.Addr().String()
	if name, err := os.Hostname(); err == nil && addr.Addr().IsUnspecified() {
		host = name
	} else if addr.Addr().Is6() {
		host = "[" + host + "]"
	}
	options, mountPoint := "vers=3,nolock", "/mnt"
	switch runtime.GOOS {
	case "darwin":
		options, mountPoint = "vers=3,locallocks,resvport", "/path/to/folder"
	case "freebsd":
		options = "nfsv3,nolockd"
	}
	if b.server.PortmapErr() != nil {
		options += fmt.Sprintf(",tcp,port=%d,mountport=%[1]d", addr.Port())
	}
	return fmt.Sprintf("sudo mount -t nfs -o %s %s %s", options, shellQuote(host+":"+path), mountPoint)
}

var shellSafe = regexp.MustCompile(`^[\w./:@%+=,-]+$`)

func shellQuote(word string) string {
	if shellSafe.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

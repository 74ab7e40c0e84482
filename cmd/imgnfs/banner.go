package main

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"text/tabwriter"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
	"github.com/imgnfs/imgnfs/internal/printable"
	"github.com/imgnfs/imgnfs/server"
)

// banner is what serve prints once it is ready.
type banner struct {
	endpoint report.Endpoint
	server   *server.Server
	core     server.Core
	web      string
}

func (b banner) print(out io.Writer, drives []*adapter.Drive) {
	// One write, so that whoever waits for the first line has them all.
	var text strings.Builder
	protocols := "NFS 2 and 3, TCP and UDP"
	if b.core == server.GoNFS {
		protocols = "NFS 3, TCP"
	}
	fmt.Fprintf(&text, "Serving on %v (%s)\n\n", b.endpoint.Addr, protocols)
	printDrives(&text, drives)

	text.WriteString("\nMount with:\n")
	for _, drive := range drives {
		mount := b.endpoint.Mount(report.HostSystem(runtime.GOOS), "", "/"+drive.Name())
		fmt.Fprintf(&text, "  %s\n", cmp.Or(mount.Command, fmt.Sprintf("(%s %s)", mount.System, mount.Problem)))
	}
	if err := b.server.PortmapErr(); err != nil {
		fmt.Fprintf(&text, "\nWindows, U-Boot, klibc, showmount and lock clients will not find this server: %v.\n", err)
		if runtime.GOOS == "freebsd" {
			text.WriteString("Nor will a mount_nfs that lacks the option mountport: start rpcbind, then this server again.\n")
		}
	} else if err := b.server.LockErr(); err != nil {
		fmt.Fprintf(&text, "\nLocks are not served: %v.\n", err)
	}
	if b.core == server.GoNFS {
		text.WriteString("\nThe go-nfs core sees no user ids: all users of a client have the same rights.\n")
	}
	if b.web != "" {
		fmt.Fprintf(&text, "\nStatus:  http://%s/\nMetrics: http://%[1]s/metrics\n", reachable(b.web))
	}
	fmt.Fprint(out, text.String())
}

// reachable puts the host's name for a wildcard address, which no browser can open.
func reachable(address string) string {
	listening, err := netip.ParseAddrPort(address)
	if name, unnamed := os.Hostname(); err == nil && unnamed == nil && listening.Addr().IsUnspecified() {
		return fmt.Sprint(name, ":", listening.Port())
	}
	return address
}

func printDrives(out io.Writer, drives []*adapter.Drive) {
	var notes []string
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, drive := range drives {
		top, status := "/"+drive.Name(), drive.Status()
		if status.Image == nil || status.WriteProtected {
			notes = append(notes, fmt.Sprintf("%s: %s: %s", top, printable.Text(drive.Path()), report.Detail(status)))
		}
		if status.Image == nil {
			continue
		}
		for _, p := range status.Image.Partitions {
			path := top
			if status.Image.HasFolder() {
				path += "/" + p.Folder()
			}
			fmt.Fprintf(table, "  %s\t%s\n", path, describePartition(p))
		}
		for _, note := range report.Notes(drive.Path(), status.Image) {
			notes = append(notes, top+": "+note)
		}
	}
	_ = table.Flush()
	for _, note := range notes {
		fmt.Fprintf(out, "  %s\n", note)
	}
}

func describePartition(p adapter.Partition) string {
	if p.Volume == nil {
		return fmt.Sprintf("-\t%s\tnot served: %s", printable.Size(p.Size), printable.Text(p.Err.Error()))
	}
	info := p.Volume.Info()
	return fmt.Sprintf("%s\t%s\t%s\t%s", info.Format, printable.Size(p.Size), report.Access(p.Writable()), printable.Text(info.Label))
}

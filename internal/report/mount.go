package report

import (
	"fmt"
	"net/netip"
	"os"
	"strings"

	"github.com/imgnfs/imgnfs/internal/printable"
)

// System is a kind of client.
type System string

// The systems for which there are mount commands.
const (
	Linux   System = "Linux"
	MacOS   System = "macOS"
	FreeBSD System = "FreeBSD"
	Windows System = "Windows"
	UBoot   System = "U-Boot"
)

// Mount is a command to paste or, failing that, why the system cannot reach the export.
type Mount struct {
	System  System `json:"system"`
	Command string `json:"command,omitempty"`
	Problem string `json:"problem,omitempty"`
}

// Endpoint is how clients reach a server.
type Endpoint struct {
	Addr netip.AddrPort
	// Portmap is whether port 111 leads to it, and Locks whether it leads to its lock manager too.
	Portmap, Locks bool
	// OnlyTCP is set under go-nfs.
	OnlyTCP bool
}

// host prefers the address that is listened on, then a name that is known to work, then the host's own.
func (e Endpoint) host(reached string) string {
	if !e.Addr.Addr().IsUnspecified() {
		return e.Addr.Addr().String()
	}
	unfit := func(r rune) bool { return !strings.ContainsRune("abcdefghijklmnopqrstuvwxyz0123456789.-_:", r) }
	if reached != "" && reached[0] != '-' && !strings.ContainsFunc(strings.ToLower(reached), unfit) {
		return reached
	}
	if name, err := os.Hostname(); err == nil {
		return name
	}
	return "localhost"
}

// Mount returns one system's command for a path. reached is a name by which this host was reached, or empty.
func (e Endpoint) Mount(system System, reached, path string) Mount {
	host := e.host(reached)
	if system == Windows || system == UBoot {
		return e.portmapOnlyMount(system, host, path)
	}
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	options, noLocks, mountPoint := "vers=3", ",nolock", "/mnt"
	switch system {
	case MacOS:
		options, noLocks, mountPoint = "vers=3,resvport", ",locallocks", "/path/to/folder"
	case FreeBSD:
		options, noLocks = "nfsv3", ",nolockd"
	}
	// A local mount with locks starts the kernel's lock manager, which takes our place in a host's rpcbind.
	if !e.Locks || e.Addr.Addr().IsLoopback() {
		options += noLocks
	}
	if !e.Portmap {
		options += fmt.Sprintf(",tcp,port=%d,mountport=%[1]d", e.Addr.Port())
	}
	return Mount{System: system, Command: fmt.Sprintf("sudo mount -t nfs -o %s %s %s", options, printable.Word(host+":"+path), mountPoint)}
}

func (e Endpoint) portmapOnlyMount(system System, host, path string) Mount {
	address, _ := netip.ParseAddr(host)
	switch {
	case !e.Portmap:
		return Mount{System: system, Problem: "needs the portmapper, on port 111"}
	case system == UBoot && e.OnlyTCP:
		return Mount{System: system, Problem: "needs UDP, which the go-nfs core lacks"}
	case system == UBoot && (!address.Is4() || address.IsLoopback()):
		host = "${serverip}"
	case system == Windows:
		if address.Is6() {
			host = strings.ReplaceAll(host, ":", "-") + ".ipv6-literal.net"
		}
		share := `\\` + host + strings.ReplaceAll(path, "/", `\`)
		if printable.Word(path) != path {
			share = `"` + strings.ReplaceAll(share, `"`, "") + `"`
		}
		return Mount{System: system, Command: "mount.exe -o anon " + share + " Z:"}
	}
	return Mount{System: system, Command: "nfs ${loadaddr} " + host + ":" + printable.Word(path+"/FILE")}
}

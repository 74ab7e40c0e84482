package report

import (
	"cmp"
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

// HostSystem returns the client that comes with a value of GOOS.
func HostSystem(goos string) System {
	return cmp.Or(map[string]System{"darwin": MacOS, "freebsd": FreeBSD, "windows": Windows}[goos], Linux)
}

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
	// AdmitsHighPorts is [server.Server.AdmitsHighPorts]. Nil means that no client is.
	AdmitsHighPorts func(client netip.Addr, export string) bool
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
	prefix, options, noLocks, mountPoint := "sudo ", "vers=3", ",nolock", "/mnt"
	switch system {
	case MacOS:
		// macOS has no /mnt. Its users may mount on a folder of their own, unless they need a low port.
		prefix, options, noLocks, mountPoint = "mkdir -p ~/mnt && ", "vers=3,nfc", ",locallocks", "~/mnt"
		if !e.admitsOwnUsers(path) {
			prefix, options = prefix+"sudo ", options+",resvport"
		}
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
	return Mount{System: system, Command: fmt.Sprintf("%smount -t nfs -o %s %s %s", prefix, options, printable.Word(host+":"+path), mountPoint)}
}

// admitsOwnUsers reports whether the server is for this host alone, and takes its calls from any port.
func (e Endpoint) admitsOwnUsers(path string) bool {
	export, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	return e.Addr.Addr().IsLoopback() && e.AdmitsHighPorts != nil && e.AdmitsHighPorts(e.Addr.Addr(), export)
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
		if !e.Locks {
			share = "-o nolock " + share
		}
		return Mount{System: system, Command: "mount.exe -o anon " + share + " Z:"}
	}
	return Mount{System: system, Command: "nfs ${loadaddr} " + host + ":" + printable.Word(path+"/FILE")}
}

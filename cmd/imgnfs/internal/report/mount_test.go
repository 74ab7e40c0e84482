package report_test

import (
	"cmp"
	"net/netip"
	"testing"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
)

// Only Linux's commands are ever run. The others follow mount_nfs(8) of macOS and FreeBSD, and Windows's mount.
func TestEachSystemGetsItsOwnMountCommand(t *testing.T) {
	onlyCard := func(_ netip.Addr, export string) bool { return export == "card" }
	alone := report.Endpoint{Addr: netip.MustParseAddrPort("127.0.0.1:3049"), AdmitsHighPorts: onlyCard}
	listed := report.Endpoint{Addr: netip.MustParseAddrPort("127.0.0.1:2049"), Portmap: true, AdmitsHighPorts: onlyCard}
	shared := report.Endpoint{Addr: netip.MustParseAddrPort("[fd00::7]:2049"), Portmap: true, Locks: true, AdmitsHighPorts: onlyCard}
	for _, c := range []struct {
		endpoint         report.Endpoint
		goos, path, want string
	}{
		{alone, "linux", "/card", "sudo mount -t nfs -o vers=3,nolock,tcp,port=3049,mountport=3049 127.0.0.1:/card /mnt"},
		{shared, "linux", "/my card", "sudo mount -t nfs -o vers=3 '[fd00::7]:/my card' /mnt"},
		{alone, "darwin", "/card", "mkdir -p ~/mnt && mount -t nfs -o vers=3,nfc,locallocks,tcp,port=3049,mountport=3049 127.0.0.1:/card ~/mnt"},
		{listed, "darwin", "/secure", "mkdir -p ~/mnt && sudo mount -t nfs -o vers=3,nfc,resvport,locallocks 127.0.0.1:/secure ~/mnt"},
		{shared, "darwin", "/card", "mkdir -p ~/mnt && sudo mount -t nfs -o vers=3,nfc,resvport '[fd00::7]:/card' ~/mnt"},
		{alone, "freebsd", "/card", "sudo mount -t nfs -o nfsv3,nolockd,tcp,port=3049,mountport=3049 127.0.0.1:/card /mnt"},
		{shared, "freebsd", "/card", "sudo mount -t nfs -o nfsv3 '[fd00::7]:/card' /mnt"},
		{alone, "windows", "/card", "needs the portmapper, on port 111"},
		{listed, "windows", "/my card", `mount.exe -o anon -o nolock "\\127.0.0.1\my card" Z:`},
		{shared, "windows", "/card", `mount.exe -o anon \\fd00--7.ipv6-literal.net\card Z:`},
	} {
		if got := c.endpoint.Mount(report.HostSystem(c.goos), "", c.path); cmp.Or(got.Command, got.Problem) != c.want {
			t.Errorf("%s: got %+v, want %s", c.goos, got, c.want)
		}
	}
}

package localmount

import (
	"strings"
	"testing"
)

func TestTheSystemsMountCommands(t *testing.T) {
	m := nfsMount{port: 50123, path: "/imgnfs-mount/p2/my home", folder: "/Users/me/my folder", writable: true}
	for goos, options := range map[string]string{
		"darwin": "vers=3,tcp,port=50123,mountport=50123,noresvport,locallocks,nfc," +
			"soft,intr,dumbtimer,timeo=600,retrans=4,deadtimeout=120,retrycnt=0,nosuid,nodev",
		"freebsd": "nfsv3,tcp,port=50123,nolockd,soft,intr,dumbtimer,timeout=600,retrans=4,retrycnt=1,nosuid",
	} {
		for writable, more := range map[bool]string{true: "", false: ",rdonly"} {
			m.writable = writable
			want := "/sbin/mount|-t|nfs|-o|" + options + more + "|127.0.0.1:/imgnfs-mount/p2/my home|/Users/me/my folder"
			if got := strings.Join(m.command(goos), "|"); got != want {
				t.Errorf("%s:\n got %s\nwant %s", goos, got, want)
			}
		}
	}
}

func TestEachSystemHasItsRoutesOrARemedy(t *testing.T) {
	for _, c := range [][3]string{
		{"linux", "", "fuse"}, {"linux", "nfs", "nfs"}, {"darwin", "", "nfs"}, {"freebsd", "", "nfs"},
		{"linux", "smb", "use fuse or nfs"}, {"darwin", "fuse", "leave it out"}, {"windows", "", "run 'imgnfs serve IMAGE'"},
		{"linux/arm", "", "nfs"}, {"linux/arm", "fuse", "only for 64-bit Linux"},
	} {
		goos, _ := strings.CutSuffix(c[0], "/arm")
		route, err := chooseRoute(goos, c[0] == "linux", c[1])
		if err == nil && string(route) != c[2] || err != nil && (len(c[2]) < 5 || !strings.Contains(err.Error(), c[2])) {
			t.Errorf("--via %q on %s gave %q, %v; want %s", c[1], c[0], route, err, c[2])
		}
	}
}

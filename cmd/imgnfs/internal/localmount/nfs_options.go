package localmount

import "fmt"

// nfsMount is what the system's NFS client is asked for.
//
// Every mount is soft, since a dead server never comes back to its port. The timeouts are minutes long,
// since a slow card may take that for one COMMIT.
type nfsMount struct {
	port         uint16
	path, folder string
	writable     bool
}

func (m nfsMount) source() string { return loopback + ":" + m.path }

// linuxOptions are the data for mount(2). Given addr, the kernel makes the MOUNT call itself.
func (m nfsMount) linuxOptions() string {
	return fmt.Sprintf("vers=3,addr=%s,proto=tcp,port=%d,mountproto=tcp,mountport=%[2]d,sec=sys,nolock,soft,timeo=600,retrans=4", loopback, m.port)
}

// command is the mount(8) command for darwin or freebsd.
func (m nfsMount) command(goos string) []string {
	// FreeBSD's mount_nfs has no mountport, and its default is to try for ever.
	options := fmt.Sprintf("nfsv3,tcp,port=%d,nolockd,soft,intr,dumbtimer,timeout=600,retrans=4,retrycnt=1,nosuid", m.port)
	if goos == "darwin" {
		// Without resvport it needs no root. After deadtimeout the kernel unmounts by itself.
		options = fmt.Sprintf("vers=3,tcp,port=%d,mountport=%[1]d,noresvport,locallocks,nfc,soft,intr,dumbtimer,timeo=600,retrans=4,deadtimeout=120,retrycnt=0,nosuid,nodev", m.port)
	}
	if !m.writable {
		options += ",rdonly"
	}
	return []string{"/sbin/mount", "-t", "nfs", "-o", options, m.source(), m.folder}
}

package server_test

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
)

// reach is what a procedure gets at.
type reach int

const (
	// reachesNothing holds for pings, lists and notices, which any user of any client may send.
	reachesNothing reach = iota
	reachesOwnState
	reads
	writes
)

// wireCall is one procedure with well-formed arguments.
type wireCall struct {
	program   rpc.Program
	version   rpc.Version
	procedure uint32
	args      []byte
	reach     reach
}

func (w wireCall) String() string {
	return fmt.Sprintf("%v %d procedure %d", w.program, w.version, w.procedure)
}

// tape is a connection that keeps the calls written to it, and never answers.
type tape struct {
	net.Conn
	calls []wireCall
	reach reach
}

func (*tape) SetDeadline(time.Time) error { return nil }
func (*tape) Read([]byte) (int, error)    { return 0, errors.New("no reply") }

func (t *tape) Write(record []byte) (int, error) {
	const beforeProgram, noCredential = 16, 16
	d := xdr.NewDecoder(record[beforeProgram:])
	call := wireCall{program: rpc.Program(d.Uint32()), version: rpc.Version(d.Uint32()), procedure: d.Uint32(), reach: t.reach}
	call.args = slices.Clone(d.Rest()[noCredential:])
	t.calls = append(t.calls, call)
	return len(record), nil
}

func (t *tape) add(reach reach, program rpc.Program, version rpc.Version, args []byte, procedures ...uint32) {
	for _, procedure := range procedures {
		t.calls = append(t.calls, wireCall{program, version, procedure, args, reach})
	}
}

// everyCall lists each procedure of each program on the export /x. Run in order by a writer, all succeed.
func everyCall(dir, file, link nfsclient.Handle) []wireCall {
	t := new(tape)
	for _, version := range []rpc.Version{2, 3} {
		t.recordNFS(&nfsclient.Client{Client: rpc.NewClient(t, 0), Version: version}, dir, file, link)
		t.add(reachesNothing, rpc.NFS, version, nil, 0)
		t.add(reachesNothing, rpc.NFSACL, version, nil, 0)
		t.add(reads, rpc.NFSACL, version, aclArgs(version, dir, everyPart), getACL)
		t.add(writes, rpc.NFSACL, version, aclArgs(version, file, accessList, denies1000, noList), setACL)
		t.add(writes, rpc.NFSACL, version, aclArgs(version, dir, defaultList, noList, denies1000), setACL)
	}
	t.add(reads, rpc.NFSACL, 2, aclArgs(2, file, 1), aclGetAttr, aclAccess)
	t.add(reachesNothing, rpc.NFS, 2, nil, 3, 7)

	var handle, path xdr.Encoder
	handle.Opaque(dir)
	t.add(reads, rpc.NFS, 3, handle.Bytes(), uint32(nfs.NFSProcedurePathConf))
	path.String("/x")
	for version, lists := range [][]uint32{1: {0, 2, 5, 6}, 2: {0, 2, 5, 6}, 3: {0, 2, 5}}[1:] {
		t.add(reads, rpc.Mount, rpc.Version(version+1), path.Bytes(), 1)
		t.add(reachesOwnState, rpc.Mount, rpc.Version(version+1), path.Bytes(), 3, 4)
		t.add(reachesNothing, rpc.Mount, rpc.Version(version+1), nil, lists...)
	}
	t.add(reads, rpc.Mount, 2, path.Bytes(), 7)

	for _, version := range []rpc.Version{1, 3, 4} {
		t.recordLocks(locker{client: client{Client: &nfsclient.Client{Version: version}}, name: "tester", file: file, access: 3})
	}
	t.add(reachesNothing, rpc.StatusMonitor, 1, append(nameAndState("tester", 0), make([]byte, 28)...), 0, 1, 2, 3, 4, 5, 6)
	return t.calls
}

//nolint:errcheck // The tape fails every call.
func (t *tape) recordNFS(c *nfsclient.Client, dir, file, link nfsclient.Handle) {
	t.reach = reads
	c.GetAttr(file)
	c.Lookup(dir, "file")
	c.Access(file)
	c.ReadLink(link)
	c.Read(file, 0, 100)
	c.ReadDir(dir, 0, 4096)
	c.ReadDirPlus(dir, 0, 4096, 4096)
	c.Space(dir)
	c.Limits(dir)

	t.reach = writes
	settings := nfsclient.Settings{Mode: new(uint32(0o777))}
	c.SetAttr(file, settings, nil)
	c.Write(file, 0, []byte("hello"), nfsclient.Unstable)
	c.Commit(file)
	c.Create(dir, "new", nfsclient.Unchecked, settings)
	c.Mkdir(dir, "dir", settings)
	c.Symlink(dir, "soft", "file")
	c.Mknod(dir, "pipe", nfs.FileTypeFIFO, settings, 0, 0)
	c.Link(file, dir, "hard")
	c.Rename(dir, "hard", dir, "new")
	c.Rmdir(dir, "dir")
	c.Remove(dir, "new")
	c.Remove(dir, "soft")
	if c.Version == 3 {
		c.Remove(dir, "pipe")
	}
}

func (t *tape) recordLocks(l locker) {
	add := func(reach reach, procedures ...uint32) {
		for _, procedure := range procedures {
			t.add(reach, rpc.LockManager, l.Version, l.args(procedure), procedure)
		}
	}
	add(reads, nlmTest, nlmCancel, nlmGranted, nlmTest+asMessage, nlmCancel+asMessage, nlmGranted+asMessage)
	add(writes, nlmLock, nlmLock+asMessage)
	if l.Version > 1 {
		add(writes, nlmUnmonitored, nlmShare)
		add(reads, nlmUnshare)
	}
	add(reads, nlmUnlock, nlmUnlock+asMessage)
	t.add(reachesNothing, rpc.LockManager, l.Version, nameAndState("cookie", 0), 0, 11, 12, 13, 14, 15)
	if l.Version > 1 {
		t.add(reachesOwnState, rpc.LockManager, l.Version, nameAndState(l.name, 0), nlmFreeAll)
	}
}

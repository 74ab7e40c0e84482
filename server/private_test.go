package server_test

import (
	"os"
	"runtime"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
)

func TestAPrivateServerRefusesOtherUsersOfAnAdmittedSocket(t *testing.T) {
	if runtime.GOOS != "linux" && runtime.GOOS != "darwin" {
		t.Skip("needs a system that tells who owns a socket")
	}
	user := rpc.UID(os.Geteuid())
	if user == 0 {
		user = 1234
	}
	s := start(t, card, server.Config{PrivateTo: new(volume.UID(user))})
	for _, version := range []rpc.Version{2, 3} {
		c := s.dial(t, "tcp", version)
		handle := c.handle("p2")
		c.Credential.UID = user
		testenv.Check(t, errOf(c.ReadDir(handle, 0, 4096)))

		c.Credential.UID = user + 1
		expectStatus(t, "another user's MNT", errOf(c.Mount("/x")), nfs.NFSStatusAccess)
		expectStatus(t, "another user's LOOKUP", errOf3(c.Lookup(handle, "lost+found")), nfs.NFSStatusAccess)
		expectStatus(t, "another user's READDIR", errOf(c.ReadDir(handle, 0, 4096)), nfs.NFSStatusAccess)
		c.Credential = rpc.Credential{Flavor: nfs.AuthFlavorNull}
		expectStatus(t, "an anonymous READDIR", errOf(c.ReadDir(handle, 0, 4096)), nfs.NFSStatusAccess)
	}

	open := server.Config{Exports: new(adapter.Exports), PrivateTo: new(volume.UID(user)), Allow: allow(t, "127.0.0.1")}
	if open.Check(t.Context()) == nil {
		t.Error("a private server took a list of clients")
	}
}

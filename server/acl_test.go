package server_test

import (
	"errors"
	"slices"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/xdr"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// NFSACL's procedures, and the bits of its mask that ask for entries.
const (
	getACL, setACL, aclGetAttr, aclAccess = 1, 2, 3, 4

	accessList, defaultList, everyPart = 1, 4, 15
)

// denies1000 is u::rw,u:1000:-,g::r,m::r,o::r for a file of root's, with its two counts.
var denies1000 = []uint32{5, 5, 1, 0, 6, 2, 1000, 0, 4, 0, 4, 16, 0, 4, 32, 0, 4}

var noList = []uint32{0, 0}

func aclArgs(version rpc.Version, handle nfsclient.Handle, first uint32, rest ...[]uint32) []byte {
	var args xdr.Encoder
	if version == 2 {
		args.Fixed(handle)
	} else {
		args.Opaque(handle)
	}
	args.Uint32(first)
	args.Uint32(slices.Concat(rest...)...)
	return args.Bytes()
}

// callACL returns the status, and on success the words that follow the attributes.
func (c client) callACL(procedure uint32, handle nfsclient.Handle, first uint32, rest ...[]uint32) (status nfs.NFSStatus, words []uint32) {
	c.t.Helper()
	reply, err := c.Call(rpc.NFSACL, c.Version, procedure, aclArgs(c.Version, handle, first, rest...))
	testenv.Check(c.t, err)
	if status = nfs.NFSStatus(reply.Uint32()); status != nfs.NFSStatusOk {
		return status, nil
	}
	reply.Fixed(map[rpc.Version]int{2: 68, 3: 88}[c.Version])
	for len(reply.Rest()) > 0 {
		words = append(words, reply.Uint32())
	}
	testenv.Check(c.t, reply.Err())
	return status, words
}

func (c client) expectACL(want nfs.NFSStatus, wantWords []uint32, procedure uint32, handle nfsclient.Handle, first uint32, rest ...[]uint32) {
	c.t.Helper()
	if got, words := c.callACL(procedure, handle, first, rest...); got != want || !slices.Equal(words, wantWords) {
		c.t.Errorf("version %d: got status %d and %v, want %d and %v", c.Version, got, words, want, wantWords)
	}
}

func TestACLsTravelAsSolarisSpellsThem(t *testing.T) {
	for _, version := range []rpc.Version{2, 3} {
		s := startWith(t, smallVolume(t), adapter.Options{Writable: true}, server.Config{Allow: allow(t, "127.0.0.1(insecure,rw,no_root_squash)")})
		c, user := s.dial(t, "tcp", version), s.dial(t, "udp", version)
		user.Credential.UID = 1000
		dir, file := c.handle("."), c.handle("file")

		ofMode := []uint32{4, 4, 1, 0, 6, 4, 0, 6, 16, 0, 6, 32, 0, 6}
		c.expectACL(0, slices.Concat([]uint32{everyPart}, ofMode, noList), getACL, file, everyPart)
		shuffled := []uint32{5, 5, 32, 9, 4, 16, 9, 0x1F4, 2, 1000, 0, 4, 9, 4, 1, 9, 6}
		user.expectACL(nfs.NFSStatusPerm, nil, setACL, file, accessList, shuffled, noList)
		c.expectACL(0, nil, setACL, file, accessList, shuffled, noList)
		user.expectACL(0, slices.Concat([]uint32{accessList}, denies1000, noList), getACL, file, accessList)
		c.expectACL(0, []uint32{2, 5, 0, 0, 0}, getACL, file, 2)
		if version == 2 {
			user.expectACL(0, []uint32{0}, aclAccess, file, 0x3F)
			c.expectACL(0, []uint32{1}, aclAccess, file, 1)
		}

		defaults := []uint32{4, 4, 0x1001, 0, 7, 0x1004, 0, 5, 0x1010, 0, 5, 0x1020, 0, 0}
		c.expectACL(0, nil, setACL, dir, defaultList, noList, defaults)
		c.expectACL(0, slices.Concat([]uint32{defaultList}, noList, defaults), getACL, dir, defaultList)
		c.expectACL(0, nil, setACL, dir, accessList, denies1000, noList)
		c.expectACL(0, slices.Concat([]uint32{everyPart}, denies1000, defaults), getACL, dir, everyPart)

		// Neither list is stored if one is refused.
		c.expectACL(nfs.NFSStatusAccess, nil, setACL, file, everyPart, ofMode, defaults)
		c.expectACL(nfs.NFSStatusInval, nil, setACL, file, accessList, []uint32{1, 1, 1, 0, 6}, noList)
		c.expectACL(nfs.NFSStatusInval, nil, getACL, file, 16)
		c.expectACL(0, slices.Concat([]uint32{accessList}, denies1000, noList), getACL, file, accessList)
		for _, counts := range [][]uint32{{1025, 1025}, {5, 0}, {1024, 1024}} {
			if _, err := c.Call(rpc.NFSACL, version, setACL, aclArgs(version, file, accessList, counts, noList)); !errors.Is(err, rpc.ErrGarbageArguments) {
				t.Errorf("a list with the counts %v: got %v", counts, err)
			}
		}
	}
}

func TestAFormatWithoutACLsSaysSo(t *testing.T) {
	s := start(t, card, server.Config{})
	for version, unsupported := range map[rpc.Version]nfs.NFSStatus{2: 45, 3: nfs.NFSStatusNotSupp} {
		c := s.dial(t, "tcp", version)
		for _, path := range []string{".", "p1"} {
			c.expectACL(unsupported, nil, getACL, c.handle(path), everyPart)
			c.expectACL(unsupported, nil, setACL, c.handle(path), accessList, denies1000, noList)
		}
		c.expectACL(nfs.NFSStatusROFS, nil, setACL, c.handle("p2"), accessList, denies1000, noList)
	}
}

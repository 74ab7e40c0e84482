package auth

import (
	"net/netip"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/server/access"
	"github.com/imgnfs/imgnfs/volume"
)

func callFrom(address string, uid volume.UID) *rpc.Call {
	return &rpc.Call{
		Peer:       &rpc.Peer{Addr: netip.AddrPortFrom(netip.MustParseAddr(address), 700)},
		Credential: rpc.Credential{Flavor: nfs.AuthFlavorUnix, UID: rpc.UID(uid)},
	}
}

func TestOnlyAMacThatServesItselfNormalizesUnasked(t *testing.T) {
	for _, c := range []struct {
		system, client string
		rule           *access.Rule
		want           bool
	}{
		{"darwin", "127.0.0.1", &localRules[0], true},
		{"darwin", "::1", &access.Rule{}, true},
		{"darwin", "127.0.0.1", &access.Rule{NoNormalize: true}, false},
		{"darwin", "192.0.2.7", &access.Rule{}, false},
		{"linux", "127.0.0.1", &localRules[0], false},
		{"linux", "192.0.2.7", &access.Rule{Normalize: true}, true},
	} {
		a, call := &Authorizer{system: c.system}, callFrom(c.client, 7)
		if a.Caller(call, c.rule, nil).Normalize != c.want || a.SoleCaller(call.Peer, c.rule).Normalize != c.want {
			t.Errorf("on %s, %s with %+v: want %v", c.system, c.client, c.rule, c.want)
		}
	}
}

func TestTheServingUserHasRootsRightsOnlyByDefault(t *testing.T) {
	for _, c := range []struct {
		auth               *Authorizer
		rule               *access.Rule
		claim, uid, really volume.UID
	}{
		{&Authorizer{servingUser: 1000}, &localRules[0], 1000, 0, 1000},
		{&Authorizer{servingUser: 1000}, &localRules[0], 0, 0, 0},
		{&Authorizer{servingUser: 1000}, &localRules[0], 1001, 1001, 0},
		{&Authorizer{servingUser: 1000}, &localRules[0], windowsAnonymous, windowsAnonymous, 0},
		{&Authorizer{servingUser: 1000}, &access.Rule{NoRootSquash: true}, 1000, 1000, 0},
		{&Authorizer{system: "windows", servingUser: -1}, &localRules[0], windowsAnonymous, 0, windowsAnonymous},
	} {
		if got := c.auth.Caller(callFrom("127.0.0.1", c.claim), c.rule, nil); got.UID != c.uid || got.RealUID != c.really {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

package access_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/server/access"
)

func Example() {
	rule, err := access.Parse("192.168.1.7/255.255.255.0(ro,anonuid=1000)")
	if err != nil {
		panic(err)
	}
	uid, gid := rule.Anonymous()
	fmt.Println(rule.Client(), rule.ReadOnly, uid, gid)
	// Output: 192.168.1.0/24 true 1000 65534
}

func TestParse(t *testing.T) {
	network := netip.MustParsePrefix
	for text, want := range map[string]access.Rule{
		"*":                         {},
		" 10.0.0.1 ":                {Clients: network("10.0.0.1/32")},
		"10.1.2.3/8()":              {Clients: network("10.0.0.0/8")},
		"10.1.2.3/255.255.240.0":    {Clients: network("10.1.0.0/20")},
		"::ffff:10.0.0.0/120":       {Clients: network("10.0.0.0/24")},
		"[fd00::1]/64(insecure)":    {Clients: network("fd00::/64"), Insecure: true},
		"*(ro, all_squash,sync)":    {ReadOnly: true, AllSquash: true},
		"*(ro,rw,no_root_squash)":   {NoRootSquash: true},
		"*(fsid=1,normalize)":       {Normalize: true},
		"*(normalize,no_normalize)": {NoNormalize: true},
		"*(fsid=root)":              {},
		"*(anonuid=65534)":          {},
		"*(insecure,secure,async)":  {},
		"3b.lab.example(ro)":        {Host: "3b.lab.example", ReadOnly: true},
		"3b(no_auth_nlm)":           {Host: "3b", InsecureLocks: true},
	} {
		if got, err := access.Parse(text); err != nil || got != want {
			t.Errorf("%q: got %+v, %v; want %+v", text, got, err, want)
		}
	}
}

func TestTheAnonymousUserIsNobodyUnlessAskedFor(t *testing.T) {
	var rule access.Rule
	if uid, gid := rule.Anonymous(); uid != 65534 || gid != 65534 {
		t.Errorf("a literal rule squashes to %d:%d", uid, gid)
	}
	rule, err := access.Parse("*(anonuid=0,anongid=-2)")
	if uid, gid := rule.Anonymous(); err != nil || uid != 0 || gid != 1<<32-2 {
		t.Errorf("got %d:%d, %v", uid, gid, err)
	}
}

func TestParseNamesTheFault(t *testing.T) {
	for text, want := range map[string]string{
		"10.0.0.1 (rw)":          "no space",
		"(rw)":                   "everyone",
		"":                       "not a client",
		"192.168.1":              "not a client",
		"10.0.0.256":             "not a client",
		"pi.example/24":          "not a client",
		"*.example":              "wildcard",
		"192.168.1.*":            "wildcard",
		"pi[0-9]":                "wildcard",
		"@lab":                   "netgroup",
		"10.0.0.1/33":            "not a mask",
		"10.0.0.1/":              "not a mask",
		"10.0.0.1/255.0.255.0":   "not a mask",
		"::ffff:10.0.0.1/8":      "not a mask",
		"10.0.0.1(rw":            `end with ")"`,
		"10.0.0.1(no_squash)":    `unknown option "no_squash"`,
		"10.0.0.1(sec=krb5)":     "unknown option",
		"10.0.0.1(anonuid=pi)":   "numeric id",
		"*(anongid=99999999999)": "numeric id",
	} {
		if _, err := access.Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

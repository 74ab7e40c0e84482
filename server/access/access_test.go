package access_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/server/access"
)

func Example() {
	var rules []access.Rule
	for _, text := range []string{"192.168.1.0/24(ro)", "192.168.1.7(rw,no_root_squash)"} {
		rule, err := access.Parse(text)
		if err != nil {
			panic(err)
		}
		rules = append(rules, rule)
	}
	rule := access.Match(rules, netip.MustParseAddr("192.168.1.7"))
	fmt.Println(rule.Client(), rule.ReadOnly, rule.NoRootSquash)
	// Output: 192.168.1.7 false true
}

func TestParse(t *testing.T) {
	network := netip.MustParsePrefix
	for text, want := range map[string]access.Rule{
		"*":                        {},
		" 10.0.0.1 ":               {Clients: network("10.0.0.1/32")},
		"10.1.2.3/8()":             {Clients: network("10.0.0.0/8")},
		"10.1.2.3/255.255.240.0":   {Clients: network("10.1.0.0/20")},
		"::ffff:10.0.0.0/120":      {Clients: network("10.0.0.0/24")},
		"[fd00::1]/64(insecure)":   {Clients: network("fd00::/64"), Insecure: true},
		"*(ro, all_squash,sync)":   {ReadOnly: true, AllSquash: true},
		"*(ro,rw,no_root_squash)":  {NoRootSquash: true},
		"*(anonuid=7,anongid=-2)":  {AnonUID: 7, AnonGID: 1<<32 - 2},
		"*(insecure,secure,async)": {},
		"3b.lab.example(ro)":       {Host: "3b.lab.example", ReadOnly: true},
		"3b(no_auth_nlm)":          {Host: "3b", InsecureLocks: true},
	} {
		if want.AnonUID == 0 {
			want.AnonUID, want.AnonGID = access.Nobody, access.Nobody
		}
		if got, err := access.Parse(text); err != nil || got != want {
			t.Errorf("%q: got %+v, %v; want %+v", text, got, err, want)
		}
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

func TestMatchFollowsThePrecedenceOfExports(t *testing.T) {
	var rules []access.Rule
	for i, client := range []string{"*", "10.0.0.0/8", "10.1.0.0/16", "10.1.1.1", "10.1.1.1", "fe80::/10", "*"} {
		rule, err := access.Parse(fmt.Sprintf("%s(anonuid=%d)", client, i))
		if err != nil {
			t.Fatal(err)
		}
		rules = append(rules, rule)
	}
	for address, want := range map[string]int{"10.1.1.1": 3, "::ffff:10.1.1.1": 3, "10.1.1.2": 1, "fe80::1%eth0": 5, "11.0.0.1": 0} {
		if got := access.Match(rules, netip.MustParseAddr(address)); int(got.AnonUID) != want {
			t.Errorf("%s matches rule %d, want %d", address, got.AnonUID, want)
		}
	}
	if got := access.Match(rules[1:6], netip.MustParseAddr("11.0.0.1")); got != nil {
		t.Errorf("a stranger matches %+v", got)
	}
}

func TestAHostNameAdmitsNobodyUntilItIsResolved(t *testing.T) {
	rule, err := access.Parse("pi.example")
	if err != nil || access.Match([]access.Rule{rule}, netip.MustParseAddr("10.0.0.1")) != nil {
		t.Errorf("%+v matches an address, or: %v", rule, err)
	}
}

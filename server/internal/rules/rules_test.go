package rules

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/imgnfs/imgnfs/server/access"
)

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
		if got, _ := Match(rules, netip.MustParseAddr(address)).Anonymous(); int(got) != want {
			t.Errorf("%s matches rule %d, want %d", address, got, want)
		}
	}
	if got := Match(rules[1:6], netip.MustParseAddr("11.0.0.1")); got != nil {
		t.Errorf("an unlisted host matches %+v", got)
	}
}

func TestAHostNameAdmitsNobodyUntilItIsResolved(t *testing.T) {
	rule, err := access.Parse("pi.example")
	if err != nil || Match([]access.Rule{rule}, netip.MustParseAddr("10.0.0.1")) != nil {
		t.Errorf("%+v matches an address, or: %v", rule, err)
	}
}

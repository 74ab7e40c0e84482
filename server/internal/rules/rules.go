// Package rules finds the addresses that rules are for, and the rule for an address.
package rules

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/imgnfs/imgnfs/server/access"
)

// Match picks the rule for an address as exports(5) does: one for that very host, else the first
// network that holds it, else the first for everyone. It returns nil for an unlisted host.
func Match(rules []access.Rule, address netip.Addr) *access.Rule {
	address = address.Unmap().WithZone("")
	var network, everyone *access.Rule
	for i := len(rules) - 1; i >= 0; i-- {
		switch rule := &rules[i]; {
		case !rule.Clients.IsValid() && rule.Host == "":
			everyone = rule
		case !rule.Clients.Contains(address):
		case rule.Clients.IsSingleIP() || network == nil || !network.Clients.IsSingleIP():
			network = rule
		}
	}
	if network != nil {
		return network
	}
	return everyone
}

const lookupTimeout = 10 * time.Second

// Resolve returns the rules with each new host name replaced by one rule for each of its addresses.
// A nil resolver means the system's.
func Resolve(ctx context.Context, resolver access.Resolver, rules []access.Rule) ([]access.Rule, error) {
	if resolver == nil {
		resolver = net.DefaultResolver
	}
	var resolved []access.Rule
	for _, rule := range rules {
		if rule.Host == "" || rule.Clients.IsValid() {
			resolved = append(resolved, rule)
			continue
		}
		addresses, err := lookUp(ctx, resolver, rule.Host)
		if err != nil {
			return nil, fmt.Errorf("the host %q has no address (%w); correct the name, or write the address", rule.Host, err)
		}
		for _, address := range addresses {
			address = address.Unmap()
			rule.Clients = netip.PrefixFrom(address, address.BitLen())
			resolved = append(resolved, rule)
		}
	}
	return resolved, nil
}

func lookUp(ctx context.Context, resolver access.Resolver, host string) ([]netip.Addr, error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	addresses, err := resolver.LookupNetIP(ctx, "ip", host)
	if err == nil && len(addresses) == 0 {
		err = &net.DNSError{Name: host, Err: "empty answer", IsNotFound: true}
	}
	return addresses, err
}

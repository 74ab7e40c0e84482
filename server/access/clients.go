package access

import (
	"context"
	"fmt"
	"math/bits"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// hostName needs a letter at the start of the last label, which tells a name from a mistyped address.
var hostName = regexp.MustCompile(`^(\w[\w-]*\.)*[A-Za-z][\w-]*\.?$|^\d+[A-Za-z_-][\w-]*$`)

func parseClient(text string) (network netip.Prefix, host string, err error) {
	switch {
	case text == "*":
	case strings.HasPrefix(text, "@"):
		err = fmt.Errorf("%q is a netgroup, and those are not supported; list its hosts, or write a network such as 192.168.1.0/24", text)
	case strings.ContainsAny(text, "*?"), strings.Contains(text, "[") && !strings.Contains(text, ":"):
		err = fmt.Errorf("%q has a wildcard, which would trust reverse DNS; list the hosts, or write a network such as 192.168.1.0/24", text)
	case hostName.MatchString(text):
		host = text
	default:
		network, err = parseNetwork(text)
	}
	return network, host, err
}

func parseNetwork(text string) (netip.Prefix, error) {
	host, mask, hasMask := strings.Cut(text, "/")
	address, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(host, "["), "]"))
	if err != nil {
		return netip.Prefix{}, fmt.Errorf("%q is not a client; write an address, a network such as 192.168.1.0/24, a host name, or *", text)
	}
	length := address.BitLen()
	if hasMask {
		length = parseMask(mask, address)
	}
	if address.Is4In6() {
		address, length = address.Unmap(), length-(128-32)
	}
	prefix, err := address.Prefix(length)
	if err != nil {
		return netip.Prefix{}, fmt.Errorf("%q is not a mask for %v; write a length such as /24", mask, address)
	}
	return prefix, nil
}

// parseMask reads a length or an IPv4 netmask. It returns -1 for anything else.
func parseMask(text string, address netip.Addr) int {
	if length, err := strconv.ParseUint(text, 10, 8); err == nil {
		return int(length)
	}
	mask, err := netip.ParseAddr(text)
	if err != nil || !mask.Is4() || !address.Is4() {
		return -1
	}
	var value uint32
	for _, octet := range mask.As4() {
		value = value<<8 | uint32(octet)
	}
	if length := bits.LeadingZeros32(^value); length == bits.OnesCount32(value) {
		return length
	}
	return -1
}

// Resolver finds a host's addresses. A [*net.Resolver] is one.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

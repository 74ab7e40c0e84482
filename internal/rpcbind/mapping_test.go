package rpcbind

import "testing"

func TestUniversalPort(t *testing.T) {
	for address, want := range map[string]uint16{"::1.8.1": 2049, "192.0.2.1.255.255": 65535, "": 0, "::1": 0, "::1.256.1": 0} {
		if got := parseUniversal(address).Port(); got != want {
			t.Errorf("%q: got %d", address, got)
		}
	}
}

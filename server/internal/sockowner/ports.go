package sockowner

import (
	"os"
	"strconv"
	"strings"
)

// IsPrivileged reports whether Linux now keeps a port from ordinary users. It is false if that is unknown.
func IsPrivileged(port uint16) bool {
	text, _ := os.ReadFile("/proc/sys/net/ipv4/ip_unprivileged_port_start")
	first, err := strconv.Atoi(strings.TrimSpace(string(text)))
	return err == nil && int(port) < first
}

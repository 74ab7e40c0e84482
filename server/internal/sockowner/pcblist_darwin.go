package sockowner

import "golang.org/x/sys/unix"

func readPCBList() ([]byte, error) { return unix.SysctlRaw("net.inet.tcp.pcblist_n") }

// Package e2e holds the tests that run the built program against other people's clients: the Linux
// kernel's, U-Boot's, libnfs, showmount, rpcinfo and tshark.
package e2e

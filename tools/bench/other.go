//go:build !linux || 386 || arm || mips || mipsle

// Command bench measures imgnfs beside NFS-Ganesha, on 64-bit Linux only.
package main

import "log"

func main() { log.Fatal("the benchmark runs on 64-bit Linux only") }

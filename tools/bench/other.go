//go:build !linux

// Command bench measures imgnfs beside NFS-Ganesha, on Linux only.
package main

import "log"

func main() { log.Fatal("the benchmark runs on Linux only") }

//go:build !race

package rpc

func noteRead(uintptr) {}

func noteWrite(uintptr) {}

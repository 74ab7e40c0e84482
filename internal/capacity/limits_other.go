//go:build !linux

package capacity

func readLimits() limits { return limits{Unlimited, Unlimited} }

package adapter

import "github.com/imgnfs/imgnfs/volume"

// FillModeLimits stands for as many earlier exclusive creations as an export remembers.
func FillModeLimits(x *Export) {
	for generation := volume.Generation(0); len(x.firstModes) < maxModeLimits; generation++ {
		x.firstModes[volume.Ref{Generation: generation}] = 0
	}
}

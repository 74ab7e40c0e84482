package transfer

import "github.com/imgnfs/imgnfs/internal/hostfs"

const (
	// maxWriters keeps a large machine from crowding one image and one target.
	maxWriters = 4
	// maxOpenFolders is for each writer. A walk mostly goes on in a folder that it has just left, or below one.
	maxOpenFolders = 4
	// ampleDescriptors is twice what all those take, to leave some for the image.
	ampleDescriptors = 128
)

// limits bound an extraction's writers, and the folders that each keeps open.
type limits struct{ writers, openFolders int }

func chooseLimits() limits {
	if !hostfs.MayOpen(ampleDescriptors) {
		return limits{writers: 1, openFolders: 1}
	}
	return limits{writers: min(processors, maxWriters), openFolders: maxOpenFolders}
}

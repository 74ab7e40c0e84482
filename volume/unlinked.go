package volume

// Discarder is an [Editor] that honours [Transaction.Unlinked].
//
// A file of any type but a directory that loses its last name in such a transaction stays, with no links and in
// no listing. It can be read and changed as before, and Link gives it a name again, on any format. It does not keep
// its directory from being removed. It goes with Discard, when the volume is closed, or when that is next opened
// for writing after a crash. Only where the volume is too full to keep it does it go at once.
type Discarder interface {
	// Discard frees a file that has no name. It leaves any other node alone, and accepts one that is gone.
	Discard(file Ref) error
}

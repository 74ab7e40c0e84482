package volume

import "iter"

// Refiller is an [Editor] that can give a file new contents of any size within its transaction.
type Refiller interface {
	// Refill replaces all the contents of a regular file, and fails as Write does. The old contents keep
	// their space until the transaction ends, so the volume needs room for both.
	Refill(file Ref, contents Contents) error
}

// Contents yields a file's pieces in order, or an error that ends the transaction. It starts anew each
// time that it is called, and must not call into the volume.
type Contents = iter.Seq2[Piece, error]

// Piece is a run of a file: a hole, and then data. Either may be empty.
type Piece struct {
	// Hole is a length. A format without holes stores that many zeros.
	Hole int64
	// Data may be reused for the next piece.
	Data []byte
}

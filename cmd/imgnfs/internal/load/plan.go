package load

import (
	"encoding/binary"
	"math/rand/v2"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/load/wire"
)

// operation is one planned call.
type operation struct {
	verb verb
	// to is the new name of a RENAME or LINK.
	at, to place
	// blocks are those read or written. A truncation is to their start.
	blocks   span
	stamp    stamp
	unstable bool
	faults   wire.Faults
}

// planner chooses a round's operations from the seed and the model, and never from time or replies.
type planner struct {
	random  *rand.Rand
	model   *model
	weights weights
	chances Probabilities
}

func newRandom(seed uint32, client, slot, round int) *rand.Rand {
	var key [32]byte
	for i, part := range []uint64{uint64(seed), uint64(client), uint64(slot), uint64(round)} {
		binary.BigEndian.PutUint64(key[8*i:], part)
	}
	return rand.New(rand.NewChaCha8(key))
}

func isFree(e entry) bool    { return e.node == nil }
func isTaken(e entry) bool   { return e.node != nil }
func isFile(e entry) bool    { return isTaken(e) && e.kind == nfs.FileTypeRegular }
func hasData(e entry) bool   { return isFile(e) && e.size > 0 }
func isFolder(e entry) bool  { return isTaken(e) && e.kind == nfs.FileTypeDirectory }
func isSymlink(e entry) bool { return isTaken(e) && e.kind == nfs.FileTypeLink }
func isLeaf(e entry) bool    { return isTaken(e) && !isFolder(e) }
func isAny(entry) bool       { return true }

// needs says where each verb can work, and what to do instead while there is no such place.
var needs = [verbs]struct {
	suits   func(entry) bool
	instead verb
}{
	getAttr: {isTaken, create}, lookup: {isAny, lookup}, readDir: {isAny, readDir}, readLink: {isSymlink, symlink},
	read: {hasData, write}, commit: {isFile, create}, write: {isFile, create}, truncate: {isFile, create},
	create: {isFree, remove}, mkdir: {isFree, remove}, symlink: {isFree, remove},
	link: {isFile, create}, rename: {isTaken, create}, remove: {isLeaf, rmdir}, rmdir: {isFolder, mkdir},
}

func (p *planner) pick(suits func(entry) bool) (place, bool) {
	found := make([]place, 0, places)
	for at, e := range p.model.entries {
		if suits(e) {
			found = append(found, place(at))
		}
	}
	if len(found) == 0 {
		return 0, false
	}
	return found[p.random.IntN(len(found))], true
}

func (p *planner) next() operation {
	op := operation{verb: p.weights.draw(p.random)}
	for !p.locate(&op) {
		op.verb = needs[op.verb].instead
	}
	switch op.verb {
	case read:
		op.blocks = p.span(p.model.entries[op.at].size)
	case write:
		op.blocks, op.stamp, op.unstable = p.span(blocksPerFile), p.stamp(), p.chance(0.5)
	case truncate:
		op.blocks.first = p.random.IntN(blocksPerFile)
	}
	op.faults = p.faults(op.verb)
	return op
}

func (p *planner) locate(op *operation) (found bool) {
	op.at, found = p.pick(needs[op.verb].suits)
	op.to = op.at
	if source := p.model.entries[op.at]; found && (op.verb == link || op.verb == rename) {
		op.to, found = p.pick(func(e entry) bool {
			return isFree(e) || op.verb == rename && isFile(source) && isFile(e) && e.node != source.node
		})
	}
	return found
}

// span lies within size blocks. Half are as long as a call can be.
func (p *planner) span(size int) span {
	count := min(1+p.random.IntN(2*blocksPerCall-2), blocksPerCall, size)
	return span{p.random.IntN(size - count + 1), count}
}

func (p *planner) stamp() stamp { return stamp(p.random.Uint64() | 1) }

func (p *planner) chance(probability float64) bool { return p.random.Float64() < probability }

func (p *planner) faults(v verb) (f wire.Faults) {
	upTo := func(last wire.Moment) wire.Moment { return wire.InFlight + wire.Moment(p.random.IntN(int(last))) }
	if duplicate := p.chance(p.chances.Duplicate); duplicate && v.changes() {
		f.Duplicate = upTo(wire.Late)
	} else if duplicate {
		f.Duplicate = upTo(wire.AfterReply)
	}
	if p.chance(p.chances.Reconnect) {
		f.Reconnect = upTo(wire.AfterReply)
	}
	f.DropReply = p.chance(p.chances.DropReply)
	// A COMMIT that got another's reply could not be told from lost data.
	f.ReuseXID = p.chance(p.chances.ReuseXID) && v != commit
	return f
}

// conflict is an operation to follow op, which a second execution of op would undo.
func (p *planner) conflict(op operation) operation {
	switch op.verb {
	case write:
		if p.chance(0.25) {
			return operation{verb: truncate, at: op.at, to: op.at, blocks: span{first: op.blocks.first}}
		}
		return operation{verb: write, at: op.at, to: op.at, blocks: op.blocks, stamp: p.stamp()}
	case truncate:
		return operation{verb: write, at: op.at, to: op.at, blocks: span{op.blocks.first, 1}, stamp: p.stamp()}
	case rename:
		return operation{verb: rename, at: op.to, to: op.at}
	}
	opposite := map[verb]verb{create: remove, symlink: remove, link: remove, remove: create, mkdir: rmdir, rmdir: mkdir}
	return operation{verb: opposite[op.verb], at: op.to, to: op.to}
}

// populate gives a new folder two files to read.
func (p *planner) populate() (ops []operation) {
	for _, at := range []place{0, namesPerFolder} {
		ops = append(ops, operation{verb: create, at: at, to: at})
		for first := 0; first < 2*blocksPerCall; first += blocksPerCall {
			ops = append(ops, operation{verb: write, at: at, to: at, blocks: span{first, blocksPerCall}, stamp: p.stamp()})
		}
	}
	return ops
}

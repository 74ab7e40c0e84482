package coding

import (
	"crypto/hmac"
	"slices"
)

const tagSize = 16

// Position is a store's place in the disk's list, and the row of the code that its shards hold.
type Position uint8

// ShardName is the name of a block's shard.
func (c *Codec) ShardName(id ID, at Position) Name { return c.Name("shard", id[:], []byte{byte(at)}) }

// ShardSize is the length of each of a block's shards.
func (c *Codec) ShardSize(ref Ref) int { return 1 + c.payloadSize(int(ref.Size)) + tagSize }

func (c *Codec) payloadSize(sealed int) int { return (sealed + c.need - 1) / c.need }

func (c *Codec) tag(id ID, at Position, body []byte) []byte {
	sum := c.keys.shard.mac(id[:], []byte{byte(at)}, body)
	return sum[:tagSize]
}

// Split codes a sealed block into one shard for each position.
func (c *Codec) Split(id ID, sealed []byte) [][]byte {
	size := c.payloadSize(len(sealed))
	shards, payloads := make([][]byte, c.stores), make([][]byte, c.stores)
	for at := range shards {
		shards[at] = make([]byte, 1+size, 1+size+tagSize)
		shards[at][0], payloads[at] = version, shards[at][1:]
		sealed = sealed[copy(payloads[at], sealed):]
	}
	_ = c.code.Encode(payloads) // It fails only for a length.
	for at, body := range shards {
		shards[at] = append(body, c.tag(id, Position(at), body)...)
	}
	return shards
}

// Verify checks one shard by itself, and fails with [ErrWrong].
func (c *Codec) Verify(ref Ref, at Position, shard []byte) error {
	end := len(shard) - tagSize
	if len(shard) != c.ShardSize(ref) || shard[0] != version || !hmac.Equal(shard[end:], c.tag(ref.ID, at, shard[:end])) {
		return ErrWrong
	}
	return nil
}

// Join returns the sealed block from enough verified shards. They are by position, with nil for those not at hand.
func (c *Codec) Join(ref Ref, shards [][]byte) ([]byte, error) {
	payloads := make([][]byte, c.stores)
	for at, shard := range shards[:c.stores] {
		if shard != nil {
			payloads[at] = shard[1 : len(shard)-tagSize]
		}
	}
	if err := c.code.ReconstructData(payloads); err != nil {
		return nil, err
	}
	return slices.Concat(payloads[:c.need]...)[:ref.Size], nil
}

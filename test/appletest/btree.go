package appletest

import "slices"

// treeRecord has a name only in the catalog, for sorting.
type treeRecord struct {
	key, value []byte
	name       string
}

func buildNode(size int, next, previous uint32, kind int8, height uint8, records [][]byte) []byte {
	node := padded(pack(be, next, previous, kind, height, uint16(len(records)), uint16(0)), size)
	at := 14
	for i, record := range append(records, nil) {
		be.PutUint16(node[size-2-2*i:], uint16(at))
		at += copy(node[at:], record)
	}
	return node
}

// buildTree takes records in order, and fills each level's nodes from the leaves up.
func buildTree(records []treeRecord, nodeSize int, maxKey uint16, compareType uint8) []byte {
	var nodes []byte
	var depth uint8
	var root, lastLeaf uint32
	leafRecords := uint32(len(records))
	for kind := int8(-1); len(records) > 1 || depth == 0 && len(records) > 0; kind = 0 {
		var above []treeRecord
		depth++
		for previous := uint32(0); len(records) > 0; previous = root {
			root++
			above = append(above, treeRecord{key: records[0].key, value: pack(be, root)})
			var held [][]byte
			for room := nodeSize - 16; len(records) > 0; records = records[1:] {
				record := slices.Concat(pack(be, uint16(len(records[0].key))), records[0].key, records[0].value)
				if room -= len(record) + 2; room < 0 {
					break
				}
				held = append(held, record)
			}
			nodes = append(nodes, buildNode(nodeSize, (root+1)*uint32(min(1, len(records))), previous, kind, depth, held)...)
		}
		if records = above; depth == 1 {
			lastLeaf = root
		}
	}
	const bigKeys, variableIndexKeys, extentKeySize = 2, 4, 10
	attributes := uint32(bigKeys | variableIndexKeys)
	if maxKey == extentKeySize {
		attributes = bigKeys
	}
	used := zeros(nodeSize - 256)
	for node := range min(int(root)+1, 8*len(used)) {
		used[node/8] |= 0x80 >> (node % 8)
	}
	header := pack(be, uint16(depth), root, leafRecords, min(1, root), lastLeaf, uint16(nodeSize), maxKey, root+1, uint32(0),
		uint16(0), uint32(nodeSize), uint8(0), compareType, attributes, zeros(64))
	return append(buildNode(nodeSize, 0, 0, 1, 0, [][]byte{header, zeros(128), used}), nodes...)
}

package hfsplus

import (
	"bytes"
	"cmp"

	"github.com/imgnfs/imgnfs/volume"
)

// entry is a record of the catalog. The zero value stands for none.
type entry struct {
	catalogKey
	record record
	at     position
}

func (e entry) exists() bool { return e.at.node != 0 }

func (v *fileSystem) seekKey(wanted catalogKey) (item, error) {
	return v.catalog.seek(func(raw []byte) (int, bool) {
		key, ok := parseCatalogKey(raw)
		if key.parent != wanted.parent {
			return cmp.Compare(key.parent, wanted.parent), ok
		}
		return v.folding.compare(key.name, wanted.name), ok
	})
}

// find descends to the record whose key equals the wanted one in the catalog's order.
func (v *fileSystem) find(parent cnid, name unistr) (entry, error) {
	found, err := v.seekKey(catalogKey{parent, name})
	key, ok := parseCatalogKey(found.key)
	if !ok || key.parent != parent || v.folding.compare(key.name, name) != 0 {
		return entry{}, err
	}
	return entry{key, found.value, found.at}, nil
}

// children visits a folder's entries from start, or from the first if that is nil. It goes on past a malformed
// key, which it reports at the end.
func (v *fileSystem) children(folder cnid, start *position, visit func(entry) bool) error {
	if start == nil {
		thread, err := v.seekKey(catalogKey{parent: folder})
		if err != nil {
			return err
		}
		start = &thread.at
	}
	var malformed error
	err := v.catalog.scan(*start, func(it item) bool {
		key, ok := parseCatalogKey(it.key)
		switch {
		case !ok:
			malformed = v.catalog.badRecord(it.at)
		case key.parent > folder:
			return false
		case key.parent == folder && len(key.name) > 0 && !visit(entry{key, it.value, it.at}):
			malformed = nil
			return false
		}
		return true
	})
	return cmp.Or(err, malformed)
}

// recordOf follows a node's thread to its record. It fails with ErrStale if there is no thread.
func (v *fileSystem) recordOf(id cnid) (record, catalogKey, error) {
	thread, err := v.find(id, nil)
	if !thread.exists() {
		return nil, catalogKey{}, cmp.Or[error](err, volume.ErrStale)
	}
	key, ok := parseCatalogKey(thread.record[min(threadKeyOffset, len(thread.record)):])
	if !ok || !thread.record.isThread() {
		return nil, key, damaged(id.String(), "its thread record is malformed")
	}
	isIt := func(e entry) bool { return e.record.whole() && e.record.id() == id }
	found, err := v.find(key.parent, key.name)
	if isIt(found) {
		return found.record, key, nil
	}
	// Its writer may have ordered the folder differently.
	scanErr := v.children(key.parent, nil, func(e entry) bool { found = e; return !isIt(e) })
	if isIt(found) {
		return found.record, key, nil
	}
	return nil, key, cmp.Or(err, scanErr, damaged(id.String(), "its thread leads to no record"))
}

// attribute returns the value of an extended attribute, or nil, and the offset in the attributes file that tells it
// from others.
func (v *fileSystem) attribute(id cnid, name unistr) (value []byte, offset int64, err error) {
	t := &v.attributes
	// No key compares as equal, so the search ends just before the file's first attribute.
	before, err := t.seek(func(key []byte) (int, bool) {
		if len(key) < attributeKeySize {
			return 0, false
		}
		return cmp.Or(cmp.Compare(attributeKey(key).fileID(), id), 1), true
	})
	if err != nil {
		return nil, 0, err
	}
	var found item
	err = t.scan(before.at, func(it item) bool {
		key := attributeKey(it.key)
		if len(key) < attributeKeySize {
			return true
		}
		if key.fileID() == id && bytes.Equal(key.name(), name) {
			found = it
		}
		return found.key == nil && key.fileID() <= id
	})
	if found.key == nil {
		return nil, 0, err
	}
	raw := found.value
	if len(raw) < inlineAttributeHeader || be.Uint32(raw) != inlineAttribute ||
		int64(be.Uint32(raw[inlineAttributeHeader-4:])) > int64(len(raw)-inlineAttributeHeader) {
		return nil, 0, t.badRecord(found.at)
	}
	// The index, made odd, stands for the record's offset: it is within the node, and never the node's own.
	offset = int64(found.at.node)*int64(t.header.NodeSize) + int64(found.at.index)*2 + 1
	return raw[inlineAttributeHeader:][:be.Uint32(raw[inlineAttributeHeader-4:])], offset, nil
}

package ntfs

import (
	"cmp"
	"path"
	"strings"

	"github.com/imgnfs/imgnfs/formats/internal/damage"
	"github.com/imgnfs/imgnfs/formats/internal/walk"
)

// maxPathDepth is what fits in Windows's longest path.
const maxPathDepth = 1 << 14

// translateTarget turns the target of a Windows link in a directory into one that works wherever a client mounts
// the volume. It is never absolute, since that would lead into the client's own files.
//
// A volume does not record its drive letter. As ntfs-3g does, a path on any drive is taken to be on this one if
// it exists here. Any other keeps its drive or its server as its first name, and dangles.
func (v *ntfsVolume) translateTarget(target string, dir reference) (string, error) {
	target = strings.ReplaceAll(target, `\`, "/")
	for _, namespace := range []string{"/??/", "//?/", "//./"} {
		if rest, found := strings.CutPrefix(target, namespace); found {
			target = strings.TrimLeft(rest, "/")
		}
	}
	if server, found := strings.CutPrefix(target, "//"); found {
		return "UNC/" + server, nil
	}
	const driveSize = len("C:/")
	isRooted := strings.HasPrefix(target, "/")
	if !isRooted && (len(target) <= driveSize || target[1:driveSize] != ":/") {
		return target, nil
	}
	_, afterDrive, _ := strings.Cut(target, "/")
	fromRoot := path.Clean("/" + afterDrive)[1:]
	if stored, err := v.storedPath(fromRoot); stored != "" {
		fromRoot = stored
	} else if err != nil && !damage.Is(err) {
		return "", err
	} else if !isRooted {
		return target, nil
	}
	depth, err := v.depthOf(dir)
	return cmp.Or(strings.TrimSuffix(strings.Repeat("../", depth)+fromRoot, "/"), "."), err
}

// storedPath spells a path from the root with the names that listings show, or is empty if there is no such path.
// What follows a link is taken on trust.
func (v *ntfsVolume) storedPath(fromRoot string) (string, error) {
	names := strings.Split(fromRoot, "/")
	p, err := v.partsOf(reference(rootRecord))
	for i := 0; err == nil && i < len(names); i++ {
		var e indexEntry
		if p.base.isDirectory() {
			e, err = p.findAnyName(names[i])
		}
		if e == nil && p.reparse != nil {
			break
		} else if e == nil {
			return "", err
		}
		names[i] = e.key().name().asName()
		if p, err = v.partsOf(e.file()); err == nil && !isShown(e) && p.name != nil {
			names[i] = p.name.name().asName()
		}
	}
	if err != nil {
		return "", err
	}
	return strings.Join(names, "/"), nil
}

// findAnyName also finds DOS aliases.
func (p *parts) findAnyName(name string) (indexEntry, error) {
	x, err := p.openIndex()
	key, nameErr := appendName(nil, name)
	if err != nil || nameErr != nil {
		return nil, err
	}
	return x.find(key, func(e indexEntry) bool { return e.file().number() >= firstUserRecord })
}

// depthOf counts the directories from the root down to one.
func (v *ntfsVolume) depthOf(dir reference) (depth int, err error) {
	chain := walk.Chain{Structure: "the chain of parents of " + dir.number().String(), MaxLength: maxPathDepth}
	for ; dir.number() != rootRecord; depth++ {
		if err := chain.Step(uint64(dir.number())); err != nil {
			return 0, err
		}
		p, err := v.partsOf(dir)
		if err != nil {
			return 0, err
		} else if p.name == nil {
			return 0, dir.number().damaged("it has no name")
		}
		dir = p.name.parent()
	}
	return depth, nil
}

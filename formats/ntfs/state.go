package ntfs

import (
	"errors"
	"fmt"
	"slices"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	maxMajorVersion = 3
	logPageSize     = 4 << 10
	// cachedLogVersion is that of a log which Windows 8 or later still holds. It goes back to 1.1 at a dismount.
	cachedLogVersion = 2
	mayBeStale       = ", so recent changes may be missing"
)

// readVolumeFile reads the label, the version and the dirty flag.
func (v *ntfsVolume) readVolumeFile() error {
	base, err := v.baseRecord(reference(volumeRecord))
	if err != nil {
		return err
	}
	var information volumeInformation
	err = v.eachFileAttribute(volumeRecord, base, func(a attribute) {
		if a.kind() == typeVolumeName {
			v.info.Label = utf16Text(a.value()).String()
		} else if a.kind() == typeVolumeInformation {
			information = a.value()
		}
	})
	if err != nil {
		return err
	} else if len(information) < volumeInformationSize {
		return volumeRecord.damaged("it has no version")
	}
	if major, minor := information.version(); major > maxMajorVersion {
		return &volume.UnsupportedError{What: fmt.Sprintf("NTFS %d.%d", major, minor)}
	}
	if information.isDirty() {
		v.note(volume.Dirty, "it is marked as needing a check"+mayBeStale)
	}
	return nil
}

// checkHibernation looks at the header that Windows writes as it hibernates, and wipes as it wakes.
func (v *ntfsVolume) checkHibernation() error {
	attr, err := v.Lookup(v.root, "hiberfil.sys")
	if errors.Is(err, volume.ErrNotExist) || err == nil && attr.Type != volume.Regular {
		return nil
	} else if err != nil {
		return err
	}
	magic := make([]byte, 4)
	if err := v.readData(reference(attr.Ref.ID), magic); err != nil {
		return err
	}
	if hasMagic(magic, "hibr") || hasMagic(magic, "HIBR") {
		v.note(volume.Dirty, "it belongs to a Windows that is hibernated or used fast startup"+mayBeStale)
	}
	return nil
}

// checkLog finds what the dirty flag does not show: a drive that was pulled, or a data volume under fast startup.
func (v *ntfsVolume) checkLog() error {
	pages := make([]byte, 2*logPageSize)
	if err := v.readData(reference(logFileRecord), pages); err != nil {
		return err
	}
	var newest restartArea
	var version uint16
	for raw := range slices.Chunk(pages, logPageSize) {
		page := restartPage(raw)
		if !hasMagic(page, restartMagic) || !applyFixups(page) || page.areaOffset()+restartAreaSize > len(page) {
			continue
		}
		if area := restartArea(page[page.areaOffset():]); newest == nil || area.currentLSN() > newest.currentLSN() {
			newest, version = area, page.majorVersion()
		}
	}
	switch {
	case slices.ContainsFunc(v.info.Conditions, func(c volume.Condition) bool { return c.Kind == volume.Dirty }):
	case version == cachedLogVersion:
		v.note(volume.Dirty, "it was not released by Windows, as happens with fast startup"+mayBeStale)
	case newest != nil && !newest.isClean():
		v.note(volume.Dirty, "it was not unmounted cleanly"+mayBeStale)
	}
	return nil
}

package adapter

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/volume"
)

// A survey tells what a disk is. It gathers all the evidence first, because a disk keeps traces of its
// earlier uses, and then serves the likeliest reading. While another is possible, nothing is written.
type survey struct {
	*Image
	choices choices
}

func (m *Image) survey() error {
	if m.Offset < 0 || m.Offset >= m.Size {
		return ErrBadOffset
	}
	choices, err := m.options.As.parse()
	if err != nil {
		return err
	}
	m.restrictions = map[int][]volume.Condition{}
	err = survey{m, choices}.disk()
	// AppImages and firmware have a SquashFS at any byte.
	if m.Offset%offsetUnit != 0 && (err != nil || m.Table != nil || !m.Partitions[0].Format().ReadOnly) {
		m.Partitions = nil
		return ErrBadOffset
	}
	m.watchLogical()
	if m.options.noSearch || slices.ContainsFunc(m.Partitions, Partition.recognised) {
		return err
	}
	return m.suggestOffset(err)
}

func (s survey) disk() error {
	place, choice := mbr.Partition{Number: 1, Start: s.Offset, Size: s.Size - s.Offset}, s.choice(wholeDisk)
	table, tableErr := s.readTable(place)
	if choice == AsPartitions {
		if errors.Is(tableErr, mbr.ErrNoTable) {
			return fmt.Errorf("%w: it has %w", ErrNotAsChosen, tableErr)
		} else if tableErr != nil {
			return tableErr
		}
		choice = ""
	}
	var partitions []verdict
	if table != nil {
		var err error
		if partitions, err = s.examinePartitions(table); err != nil {
			return err
		}
	}
	isPartitioned := slices.ContainsFunc(partitions, func(v verdict) bool { return v.Start > s.Offset && v.identified() })
	whole, err := s.examine(place, choice, isPartitioned)
	if err != nil {
		return err
	}
	if table != nil {
		if result := s.settle(&whole, table, partitions); result.tableWins {
			return s.serveTable(table, partitions, whole, result.contested)
		}
	}
	if member, found := s.diskMembership(place, table); found {
		s.weighMembership(&whole, member, choice)
	}
	if whole.recognised() {
		return s.serveWhole(whole)
	}
	if format := container.Detect(io.NewSectionReader(s.source.device, place.Start, place.Size)); format != container.Raw {
		return &ContainerError{format}
	}
	if errors.Is(tableErr, mbr.ErrNoTable) {
		return volume.ErrUnrecognised
	}
	return tableErr
}

// readTable counts the starts from the disk's.
func (m *Image) readTable(place mbr.Partition) (*mbr.Table, error) {
	var device disk.Device = io.NewSectionReader(m.source.device, place.Start, min(place.Size, m.Size-place.Start))
	if place.Number >= firstLogical {
		device = m.region(place)
	}
	table, err := mbr.Read(device, m.source.sectorSize)
	if err != nil {
		return nil, err
	}
	for i := range table.Partitions {
		entry := &table.Partitions[i]
		entry.Start += min(place.Start, math.MaxInt64-entry.Start-entry.Size)
	}
	return table, nil
}

// examine fails only if the choice does not fit.
func (m *Image) examine(place mbr.Partition, choice Choice, isPartitioned bool) (verdict, error) {
	e, err := m.gather(place, choice, isPartitioned)
	if err != nil {
		return verdict{Partition: Partition{Partition: place, Err: err}}, nil //nolint:nilerr // The other places can still be served.
	}
	v, err := e.weigh(place, choice)
	m.noteOverlay(&v)
	return v, err
}

func (s survey) examinePartitions(table *mbr.Table) (verdicts []verdict, err error) {
	for _, name := range slices.Sorted(maps.Keys(s.choices)) {
		isNamed := func(p mbr.Partition) bool { return partitionFolder(p.Number) == name }
		if name != wholeDiskName && !isLogicalName(name) && !slices.ContainsFunc(table.Partitions, isNamed) {
			return nil, fmt.Errorf("%w: it has no partition %s", ErrNotAsChosen, name[1:])
		}
	}
	for _, place := range table.Partitions {
		v, err := s.examine(place, s.choice(place.Number), false)
		if err != nil {
			return nil, fmt.Errorf("partition %d: %w", place.Number, err)
		}
		s.noteInnerTable(&v)
		if member, found := s.membership(place, false); found {
			s.weighMembership(&v, member, s.choice(place.Number))
		}
		verdicts = append(verdicts, v)
	}
	return verdicts, nil
}

// noteInnerTable finds a partition that has become a disk of its own, such as a virtual machine's.
func (s survey) noteInnerTable(v *verdict) {
	if v.Volume == nil && v.physical == nil || v.Start == s.Offset {
		return
	}
	table, err := s.readTable(v.Partition.Partition)
	if err != nil || s.describesItself(v.Partition, table) {
		return
	}
	first := v.Start + v.Size
	for _, p := range table.Partitions {
		if p.Start > v.Start {
			first = min(first, p.Start)
		}
	}
	if first < v.Start+v.Size && !s.fitsBefore(v.Partition, first) {
		v.others = append(v.others, Finding{What: tableName(table), As: AsPartitions, Offset: v.Start, Contested: true})
	}
}

// settle decides between a disk's table and its contents as a whole, whose verdict it tells of the table.
func (s survey) settle(whole *verdict, table *mbr.Table, verdicts []verdict) outcome {
	var further []Partition
	for _, v := range verdicts {
		if v.Start > s.Offset && v.Start < s.Size {
			further = append(further, v.Partition)
		}
	}
	choice := s.choice(wholeDisk)
	if choice == AsPartitions || !whole.recognised() {
		return outcome{tableWins: true}
	}
	if len(further) == 0 || !slices.ContainsFunc(further, Partition.identified) && s.describesItself(whole.Partition, table) {
		return outcome{}
	}
	var result outcome
	if choice == "" {
		result = s.weighTable(*whole, further)
	}
	whole.others = append(whole.others, Finding{What: tableName(table), As: AsPartitions, Contested: result.contested || whole.physical != nil})
	return result
}

func tableName(table *mbr.Table) string {
	switch table.Scheme {
	case mbr.MBR:
		return "an MBR partition table"
	case mbr.GPT:
		return "a GPT partition table"
	case mbr.Apple:
		return "an Apple partition map"
	case mbr.Atari:
		return "an Atari partition table"
	}
	return "a partition table"
}

func (s survey) serveTable(table *mbr.Table, partitions []verdict, whole verdict, contested bool) error {
	s.Table = table
	var others []Finding
	member, isMember := s.diskMembership(whole.Partition.Partition, table)
	if isMember {
		others = append(others, member.finding(whole.Start))
	}
	isHybrid := !isMember && s.isHybrid(whole, partitions)
	// A superblock at the start is a signature too.
	if !isHybrid && whole.recognised() && (!isMember || whole.format != nil || member.DataOffset == whole.Start) {
		f := Finding{What: whole.formatName(), Contested: contested}
		if whole.Volume != nil || whole.physical != nil {
			f.As = whole.choice()
		}
		others = append(others, f)
	}
	spansArray := isMember && s.choice(wholeDisk) == "" && member.tableSpansArray(table)
	if spansArray {
		others = []Finding{{What: "what starts like " + tableName(table), As: AsPartitions}}
	}
	for i := range partitions {
		if spansArray {
			member.refuse(&partitions[i].Partition)
			partitions[i].others = nil
		}
	}
	logical, err := s.examineLogical(partitions)
	if err != nil {
		return err
	}
	for _, v := range slices.Concat(partitions, logical) {
		s.serve(v, v.Number, logical)
	}
	s.report(others, wholeDisk, AsPartitions, s.Partitions)
	if isHybrid {
		whole.Number = wholeDisk
		s.Partitions = append(s.Partitions, whole.Partition)
	}
	return nil
}

func (s survey) serveWhole(whole verdict) error {
	places := []verdict{whole}
	logical, err := s.examineLogical(places)
	if err != nil {
		return err
	}
	s.serve(places[0], wholeDisk, logical)
	for _, v := range logical {
		s.serve(v, v.Number, nil)
	}
	return nil
}

// serve adopts the verdict on a partition, a logical volume or the whole disk.
func (s survey) serve(v verdict, number int, logical []verdict) {
	s.Partitions = append(s.Partitions, v.Partition)
	var override Choice
	if v.choice() != "" {
		override = s.choices.with(s.placeName(number), v.choice())
	}
	s.report(v.others, number, override, builtOn(v.Partition, logical))
}

// report lists what else a place holds. Unless a choice was made there, what is contested keeps the place's
// volumes from being written.
func (s survey) report(others []Finding, number int, override Choice, served []Partition) {
	for _, f := range others {
		if f.Partition = number; f.As != "" && f.Offset == 0 {
			f.As = s.choices.with(s.placeName(number), f.As)
		}
		if l, isLogical := s.logicalAt(number); isLogical {
			f.LogicalVolume = l.folder
		}
		restricts := f.Contested && s.choice(number) == ""
		f.Contested = false
		for _, p := range served {
			if restricts && p.Volume != nil && p.format.isWritable() {
				f.Contested = true
				s.restrictions[p.Number] = append(s.restrictions[p.Number], f.condition(override))
			}
		}
		s.Findings = append(s.Findings, f)
	}
}

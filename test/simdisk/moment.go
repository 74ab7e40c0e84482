package simdisk

import (
	"maps"
	"math/rand/v2"
	"slices"
)

// Moment is all that a machine held at one time. Any number of crashes can be made from it.
type Moment struct{ frozen *Machine }

func (m *Machine) now() *Moment { return &Moment{m.copied((*file).copied)} }

func (f *file) copied() *file {
	return &file{current: f.current.clone(), durable: f.durable, pending: slices.Clip(f.pending), lossy: f.lossy}
}

// copied converts each file once, in an order that does not depend on chance.
func (m *Machine) copied(convert func(*file) *file) *Machine {
	copies := map[*file]*file{}
	copyOf := func(f *file) *file {
		if copies[f] == nil {
			copies[f] = convert(f)
		}
		return copies[f]
	}
	copyAll := func(names map[string]*file) map[string]*file {
		result := map[string]*file{}
		for _, name := range slices.Sorted(maps.Keys(names)) {
			result[name] = copyOf(names[name])
		}
		return result
	}
	other := &Machine{disk: copyOf(m.disk), synced: copyAll(m.synced)}
	for _, c := range m.unsynced {
		other.unsynced = append(other.unsynced, nameChange{c.from, c.to, copyOf(c.file)})
	}
	other.names = copyAll(m.names)
	return other
}

// Kill returns the machine after its process has died. Nothing is lost yet, but a cut may follow.
func (at *Moment) Kill() *Machine { return at.frozen.copied((*file).copied) }

// Cut returns the machine after a power cut. The seed chooses what survives.
func (at *Moment) Cut(seed uint64) *Machine {
	random := rand.New(rand.NewPCG(seed, 0))
	m := at.frozen.copied(func(f *file) *file { return newFile(f.survivor(random)) })
	m.names = maps.Clone(m.synced)
	survives := someOf(len(m.unsynced), random)
	for i, c := range m.unsynced {
		if survives(i) {
			c.apply(m.names)
		}
	}
	m.synced, m.unsynced = maps.Clone(m.names), nil
	return m
}

// someOf favours the extremes, which a toss for each of many would never reach.
func someOf(count int, random *rand.Rand) func(int) bool {
	way, special := random.IntN(7), random.IntN(max(count, 1))
	return func(i int) bool {
		return [...]bool{false, true, i == special, i != special, i >= special, random.IntN(2) == 0, random.IntN(2) == 0}[way]
	}
}

func (f *file) survivor(random *rand.Rand) Image {
	if len(f.pending) == 0 {
		return f.durable
	}
	image := f.durable.clone()
	survives, tears := someOf(len(f.pending), random), random.IntN(2) == 0
	if random.IntN(2) == 0 {
		image.grow(f.current.size)
	}
	for i, w := range f.pending {
		switch {
		case !survives(i):
		case tears:
			sectorSurvives := someOf((len(w.data)+sectorSize-1)/sectorSize, random)
			for at := 0; at < len(w.data); at += sectorSize {
				if sectorSurvives(at / sectorSize) {
					image.write(w.data[at:min(at+sectorSize, len(w.data))], w.offset+int64(at))
				}
			}
		default:
			image.write(w.data, w.offset)
		}
	}
	return image
}

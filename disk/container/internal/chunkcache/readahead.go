package chunkcache

// Finding the volumes and a first file reads a little from a few chunks. Until readers have gone beyond
// that, nothing is decoded on a guess.
const (
	probingBytes  = 16 << 20
	probingChunks = 8
	// searchDistance is how far a worker that would be idle looks for a chunk to decode.
	searchDistance = 1024
)

func (d *Disk) pastProbing() bool {
	return d.served.Load() > probingBytes || d.visits.Load() > probingChunks
}

// depth is how many chunks may be queued on a guess.
func (d *Disk) depth() int { return 2 * d.source.Workers }

// noteRead keeps the workers ahead of a reader that goes from one chunk to the next.
func (d *Disk) noteRead(number int, bytes int64) {
	state := &d.chunks[number]
	if state.led.Load() {
		return
	}
	if d.served.Add(bytes); !state.visited.Swap(true) {
		d.visits.Add(1)
	}
	inOrder := number == 0 || d.chunks[number-1].visited.Load()
	if inOrder && d.pastProbing() && !state.led.Swap(true) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.decodeAhead(number, d.depth(), d.depth())
	}
}

// useIdleWorkers has them decode what follows a chunk that a reader waits for. A reader of everything thus
// keeps every core busy, in whatever order it reads. It needs d.mu.
func (d *Disk) useIdleWorkers(number int) {
	if d.pastProbing() {
		d.decodeAhead(number, searchDistance, d.source.Workers-len(d.jobs))
	}
}

// decodeAhead queues up to count of the chunks within a distance after one. It needs d.mu.
func (d *Disk) decodeAhead(after, distance, count int) {
	if d.storeIsFull || d.lifetime.Err() != nil {
		return
	}
	for number := after + 1; count > 0 && number < min(len(d.chunks), after+1+distance); number++ {
		if d.chunks[number].stored.Load() || d.jobs[number] != nil || d.failures[number] != nil {
			continue
		}
		if len(d.ahead) >= d.depth() {
			delete(d.jobs, d.ahead[0].number)
			d.ahead = d.ahead[1:]
		}
		d.ahead, count = append(d.ahead, d.newJob(number)), count-1
		d.addWorker()
	}
}

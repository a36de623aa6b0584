package ring

import (
	"errors"
	"math"
	"os"
	"sync/atomic"

	"qtree/event"
)

// Version 1 of a reset's note, which src/shm/reset_note.h explains:
//
//	noteHeader | cut[cuts] | the source's name | the digest of all that

const (
	noteMagic   = "QTREERST"
	noteVersion = 1
	maxNotes    = 1024
	unknownCut  = math.MaxUint64
)

type noteHeader struct {
	magic           [8]byte
	version, cuts   uint32
	group, instance uint64
}

type cut struct {
	ring, published uint64
}

func (f files) leaveNote(group, instance uint64, source string) error {
	rings, err := f.list(ringSuffix)
	if err != nil {
		return err
	}
	header := noteHeader{version: noteVersion, group: group, instance: instance}
	copy(header.magic[:], noteMagic)
	var cuts []byte
	for _, ring := range rings {
		if published, present := publishedIn(f.path(ring, ringSuffix)); present {
			cuts = append(cuts, bytesOf(&cut{ring, published})...)
			header.cuts++
		}
	}
	note := append(append(bytesOf(&header), cuts...), source...)
	checksum := event.Digest(note)
	note = append(note, bytesOf(&checksum)...)

	file, err := f.create(noteSuffix, f.nextNoteID, len(note), func(memory []byte) { copy(memory, note) })
	if err == nil {
		file.close()
	}
	return err
}

func publishedIn(path string) (published uint64, present bool) {
	file, err := openStart(path, headerBytes)
	if err != nil {
		return unknownCut, !errors.Is(err, os.ErrNotExist)
	}
	defer file.close()
	header := headerOf(file.memory)
	if header.identity.version > ringVersion {
		return unknownCut, true
	}
	return atomic.LoadUint64(&header.published), true
}

// The high half counts, and the low half is random.
func (f files) nextNoteID() (uint64, error) {
	notes, err := f.list(noteSuffix)
	if err != nil {
		return 0, err
	}
	var last uint64
	if len(notes) != 0 {
		last = notes[len(notes)-1] >> 32
	}
	if len(notes) >= maxNotes || last == math.MaxUint32 {
		return 0, errors.New("too many resets are waiting")
	}
	random, err := randomID()
	return (last+1)<<32 | random>>32, err
}

package ring

import (
	"errors"
	"fmt"
	"math"
	"os"
	"sync/atomic"
	"time"

	"qtree/event"
)

// The notes of a reset and of a retire, which src/shm/reset_note.h explains:
//
//	noteHeader | cut[cuts] | the source's name | the digest of all that
//	noteHeader | cut[cuts] | orderHeader | the source's name | the digest | room for an answer

const (
	noteMagic     = "QTREERST"
	resetVersion  = 1
	retireVersion = 2
	answerBytes   = 256
	maxNotes      = 1024
	unknownCut    = math.MaxUint64
)

type noteHeader struct {
	magic           [8]byte
	version, cuts   uint32
	group, instance uint64
}

type orderHeader struct {
	action, commentBytes uint32
}

type cut struct {
	ring, published uint64
}

// Reset resets a group after all that the rings of this name hold, and returns once their sidecar
// has taken the reset, or their forwarder has stored it. Call it between stopping the old replicas
// and starting the new ones.
//
// It waits for patience (five seconds if 0) for an answer, and then withdraws the reset and fails. It
// fails too, and says so, if a reset that was accepted takes as long again.
func Reset(name string, group uint64, patience time.Duration) error {
	setDefault(&patience, 5*time.Second)
	f, err := filesOf(name, 0o600)
	var offer *mappedFile
	if err == nil {
		offer, err = f.offerReset(group, time.Now().Add(patience))
	}
	if err != nil {
		return fmt.Errorf("qtree: group %d of shm:%s was not reset: %w", group, name, err)
	}
	defer offer.close()
	if !await(time.Now().Add(patience), offer.removed) {
		return fmt.Errorf("qtree: the reset of group %d of shm:%s was accepted but is not finished. It will "+
			"still take effect; to wait for that, reset the group again before its new replicas start", group, name)
	}
	return nil
}

// offerReset returns the note once a sidecar has accepted it.
func (f files) offerReset(group uint64, deadline time.Time) (*mappedFile, error) {
	var ledger os.FileInfo
	if !await(deadline, func() bool { ledger, _ = os.Lstat(f.prefix + "ledger"); return ledger != nil }) {
		return nil, errors.New("no sidecar or forwarder is running")
	}
	if os.Geteuid() == 0 { // The note must be the sidecar's to read and remove.
		f.owner = ownerOf(ledger)
	}
	offer, err := f.writeNote(offerSuffix, event.Reset, group, 0, "")
	if err != nil {
		return nil, err
	}
	path := f.path(offer.id, offerSuffix)
	accepted := func() bool { _, err := os.Lstat(path); return errors.Is(err, os.ErrNotExist) }
	if !await(deadline, accepted) && os.Remove(path) == nil {
		offer.close()
		return nil, errors.New("no sidecar or forwarder answered; it may be stopped, held up, or another user's")
	}
	return offer, nil
}

func await(deadline time.Time, condition func() bool) bool {
	for ; !condition(); time.Sleep(longestNap) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

func (f files) writeNote(suffix string, op event.Op, group, instance uint64, source string) (*mappedFile, error) {
	rings, err := f.list(ringSuffix)
	if err != nil {
		return nil, err
	}
	header := noteHeader{version: resetVersion, group: group, instance: instance}
	copy(header.magic[:], noteMagic)
	var cuts []byte
	for _, ring := range rings {
		if published, present := publishedIn(f.path(ring, ringSuffix)); present {
			cuts = append(cuts, bytesOf(&cut{ring, published})...)
			header.cuts++
		}
	}
	var order, answer []byte
	if op != event.Reset {
		header.version = retireVersion
		order, answer = bytesOf(&orderHeader{action: 1 + uint32(op-event.Retire)}), make([]byte, answerBytes)
	}
	note := append(append(append(bytesOf(&header), cuts...), order...), source...)
	checksum := event.Digest(note)
	note = append(append(note, bytesOf(&checksum)...), answer...)

	return f.create(suffix, f.nextNoteID, len(note), func(memory []byte) { copy(memory, note) })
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

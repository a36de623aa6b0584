package ring

import (
	"errors"
	"os"

	"qtree/event"
)

// trimDeadRings keeps a crash loop from filling /dev/shm, as src/shm/dead_rings.h does.
func (f files) trimDeadRings() {
	rings, _ := f.list(ringSuffix) // If that fails, so will making a ring.
	keptUnfinished := false
	for _, id := range rings {
		if file, err := openFile(f.path(id, ringSuffix), 0); err == nil {
			f.trimIfDead(file, id, &keptUnfinished)
			file.close()
		}
	}
}

func (f files) trimIfDead(file *mappedFile, id uint64, keptUnfinished *bool) {
	if file.lockedByOther(producerRole) || file.lockedByOther(sidecarRole) {
		return
	}
	var h header
	if size, _ := file.readAt(bytesOf(&h), 0); size != headerBytes ||
		h.identity.version > ringVersion || h.checksum != event.Digest(bytesOf(&h.identity)) {
		return
	}
	if h.published == 0 && h.lost == 0 && h.attached == 0 {
		if unfinished := h.closedAt == 0 || h.partial != 0; unfinished && !*keptUnfinished {
			*keptUnfinished = true // One is enough to make the run partial.
		} else if err := os.Remove(f.path(id, stubSuffix)); err == nil || errors.Is(err, os.ErrNotExist) {
			_ = os.Remove(f.path(id, ringSuffix)) // Or else the sidecar will.
		}
	}
	// The room for names is left alone: a Go producer's has none to spare.
	if h.published < h.identity.capacityEvents {
		file.discard(headerBytes+h.published*slotBytes, h.identity.namesOffset())
	}
}

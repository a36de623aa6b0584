package ring

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
)

const (
	directory = "/dev/shm/"

	ringSuffix  = ".ring"
	noteSuffix  = ".reset"
	offerSuffix = ".offer" // A note yet to be accepted.
	draftSuffix = ".new"
	stubSuffix  = ".stub" // Made after a ring and removed before it, to show if the ring is deleted.
)

// files are those of one --shm NAME: qtree.NAME.0123456789abcdef and a suffix.
type files struct {
	prefix string
	mode   os.FileMode
	owner  int // Or ownUser.
}

const ownUser = -1

func filesOf(name string, mode os.FileMode) (files, error) {
	name = strings.TrimPrefix(name, "/") // As shm_open writes names.
	if !regexp.MustCompile(`^[A-Za-z0-9._-]{1,128}$`).MatchString(name) {
		return files{}, errors.New("a shared-memory name has 1 to 128 letters, digits, '.', '_' and '-'")
	}
	return files{directory + "qtree." + name + ".", mode, ownUser}, nil
}

func (f files) path(id uint64, suffix string) string {
	return fmt.Sprintf("%s%016x%s", f.prefix, id, suffix)
}

// list gives the ids of the files with this suffix, lowest first.
func (f files) list(suffix string) (ids []uint64, err error) {
	entries, err := os.ReadDir(directory)
	for _, entry := range entries {
		path := directory + entry.Name()
		id, _ := strconv.ParseUint(strings.TrimSuffix(strings.TrimPrefix(path, f.prefix), suffix), 16, 64)
		if id != 0 && path == f.path(id, suffix) {
			ids = append(ids, id)
		}
	}
	return ids, err
}

// create gives a file its name only when it is whole and locked, so a sidecar never sees half of one.
func (f files) create(
	suffix string, newID func() (uint64, error), sizeBytes int, fill func(memory []byte),
) (*mappedFile, error) {
	for {
		id, err := newID()
		if err != nil {
			return nil, err
		}
		draft := f.path(id, draftSuffix)
		file, err := createDraft(draft, sizeBytes, f.mode, f.owner)
		if errors.Is(err, errDraftTaken) {
			continue
		}
		if err != nil {
			return nil, err
		}
		fill(file.memory)
		if err := os.Rename(draft, f.path(id, suffix)); err != nil {
			_ = os.Remove(draft) // Or else the sidecar will.
			file.close()
			return nil, err
		}
		file.id = id
		return file, nil
	}
}

// leaveStub does nothing if it cannot: the ring works without one.
func (f files) leaveStub(id uint64) {
	if stub, err := os.OpenFile(f.path(id, stubSuffix), os.O_CREATE|os.O_EXCL, 0o600); err == nil {
		_ = stub.Close()
	}
}

// Until a draft is locked, a sidecar may take it for a dead producer's and remove it.
var errDraftTaken = errors.New("a sidecar removed the draft")

func randomID() (id uint64, err error) {
	for id == 0 && err == nil {
		_, err = rand.Read(bytesOf(&id))
	}
	return id, err
}

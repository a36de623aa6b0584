package ring

import (
	"fmt"
	"io"
	"os"
	"syscall"

	"qtree/event"
)

// Locks of an open file description: F_OFD_GETLK and F_OFD_SETLK, which package syscall lacks.
const (
	getLock = 36
	setLock = 37
)

// mappedFile holds its lock until it is closed, or the process dies.
type mappedFile struct {
	id         uint64
	descriptor int
	memory     []byte
}

func openFile(path string, extraFlags int) (*mappedFile, error) {
	const flags = syscall.O_RDWR | syscall.O_CLOEXEC | syscall.O_NOFOLLOW | syscall.O_NONBLOCK
	descriptor, err := syscall.Open(path, flags|extraFlags, 0o600)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: path, Err: err}
	}
	return &mappedFile{descriptor: descriptor}, nil
}

// openStart maps the first bytes of another producer's file.
func openStart(path string, sizeBytes int) (*mappedFile, error) {
	f, err := openFile(path, 0)
	if err != nil {
		return nil, err
	}
	var status syscall.Stat_t
	if syscall.Fstat(f.descriptor, &status) != nil || status.Size < int64(sizeBytes) {
		err = io.ErrUnexpectedEOF
	} else {
		err = f.mapMemory(sizeBytes)
	}
	if err != nil {
		f.close()
		return nil, err
	}
	return f, nil
}

func createDraft(path string, sizeBytes int, mode os.FileMode, owner int) (*mappedFile, error) {
	f, err := openFile(path, syscall.O_CREAT|syscall.O_EXCL)
	if err != nil {
		return nil, err
	}
	if err := f.prepare(sizeBytes, mode, owner); err != nil {
		_ = os.Remove(path) // Or else the sidecar will.
		f.close()
		return nil, fmt.Errorf("cannot reserve %d bytes in %s: %w", sizeBytes, directory, err)
	}
	return f, nil
}

func (f *mappedFile) prepare(sizeBytes int, mode os.FileMode, owner int) error {
	lock := lockOn(producerRole)
	var status syscall.Stat_t
	err := syscall.FcntlFlock(uintptr(f.descriptor), setLock, &lock)
	if err == nil {
		err = syscall.Fstat(f.descriptor, &status)
	}
	if err == syscall.EAGAIN || err == syscall.EACCES || err == nil && status.Nlink == 0 {
		return errDraftTaken
	}
	if err != nil {
		return err
	}
	if err := syscall.Fchmod(f.descriptor, uint32(mode)); err != nil {
		return err
	}
	if owner != ownUser {
		if err := syscall.Fchown(f.descriptor, owner, -1); err != nil {
			return err
		}
	}
	if err := f.reserve(int64(sizeBytes)); err != nil {
		return err
	}
	return f.mapMemory(sizeBytes)
}

// reserve takes every page now: tmpfs answers a first touch that it has no room for with SIGBUS.
func (f *mappedFile) reserve(sizeBytes int64) error {
	// A signal undoes a whole call, and a Go process gets many. So each call is small.
	const stepBytes = 256 << 10
	for done := int64(0); done < sizeBytes; {
		step := sizeBytes - done
		if step > stepBytes {
			step = stepBytes
		}
		if err := syscall.Fallocate(f.descriptor, 0, done, step); err == nil {
			done += step
		} else if err != syscall.EINTR {
			return err
		}
	}
	return nil
}

func (f *mappedFile) mapMemory(sizeBytes int) (err error) {
	f.memory, err = syscall.Mmap(f.descriptor, 0, sizeBytes, syscall.PROT_READ|syscall.PROT_WRITE,
		syscall.MAP_SHARED|syscall.MAP_POPULATE)
	return err
}

func (f *mappedFile) lockedByOther(role int64) bool {
	lock := lockOn(role)
	return syscall.FcntlFlock(uintptr(f.descriptor), getLock, &lock) == nil && lock.Type != syscall.F_UNLCK
}

func (f *mappedFile) removed() bool {
	var status syscall.Stat_t
	return syscall.Fstat(f.descriptor, &status) == nil && status.Nlink == 0
}

func (f *mappedFile) readAt(into []byte, offset uint64) (int, error) {
	return syscall.Pread(f.descriptor, into, int64(offset))
}

// discard gives back the memory of these bytes, if it can.
func (f *mappedFile) discard(begin, end uint64) {
	const keepSize, punchHole = 1, 2
	if begin < end {
		_ = syscall.Fallocate(f.descriptor, keepSize|punchHole, int64(begin), int64(end-begin))
	}
}

// joinRoll shows that a ring's producer is alive until the result is closed: see src/shm/roll.h.
func (f files) joinRoll(id uint64) *mappedFile {
	descriptor, err := syscall.Open(directory, syscall.O_RDONLY|syscall.O_DIRECTORY|syscall.O_CLOEXEC, 0)
	if err == nil {
		lock := syscall.Flock_t{Type: syscall.F_RDLCK, Start: int64(event.Digest([]byte(f.prefix))>>33<<32 | id>>32), Len: 1}
		_ = syscall.FcntlFlock(uintptr(descriptor), setLock, &lock) // The ring works without it.
	}
	return &mappedFile{descriptor: descriptor}
}

func ownerOf(info os.FileInfo) int { return int(info.Sys().(*syscall.Stat_t).Uid) }

func lockOn(role int64) syscall.Flock_t {
	return syscall.Flock_t{Type: syscall.F_WRLCK, Start: role, Len: 1}
}

// Nothing is buffered, so there is no failure to act on.
func (f *mappedFile) close() {
	_ = syscall.Munmap(f.memory)
	_ = syscall.Close(f.descriptor)
}

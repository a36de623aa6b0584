//go:build !linux

package ring

import (
	"errors"
	"os"
)

// These let a server that reports to a ring be built for other systems too.

var errNotLinux = errors.New("a ring needs Linux")

type mappedFile struct {
	id     uint64
	memory []byte
}

func openFile(string, int) (*mappedFile, error)                      { return nil, errNotLinux }
func openStart(string, int) (*mappedFile, error)                     { return nil, errNotLinux }
func createDraft(string, int, os.FileMode, int) (*mappedFile, error) { return nil, errNotLinux }
func ownerOf(os.FileInfo) int                                        { return ownUser }
func (files) joinRoll(uint64) *mappedFile                            { return nil }
func (*mappedFile) lockedByOther(int64) bool                         { return false }
func (*mappedFile) removed() bool                                    { return false }
func (*mappedFile) readAt([]byte, uint64) (int, error)               { return 0, errNotLinux }
func (*mappedFile) discard(uint64, uint64)                           {}
func (*mappedFile) close()                                           {}

//go:build !linux

package ring

import (
	"errors"
	"os"
)

// These let a server that reports to a ring be built for other systems too.

var errNotLinux = errors.New("a ring needs Linux")

type mappedFile struct{ memory []byte }

func openStart(string, int) (*mappedFile, error)                { return nil, errNotLinux }
func createDraft(string, int, os.FileMode) (*mappedFile, error) { return nil, errNotLinux }
func (*mappedFile) lockedByOther(int64) bool                    { return false }
func (*mappedFile) close()                                      {}

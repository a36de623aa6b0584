//go:build !amd64 || !gc

package ring

import "sync/atomic"

// On arm64 this is one STLR.
func storeRelease(word *uint64, value uint64) { atomic.StoreUint64(word, value) }

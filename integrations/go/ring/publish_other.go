//go:build !amd64

package ring

import "sync/atomic"

// publish stores count with release order: on arm64, one STLR.
func publish(published *uint64, count uint64, _ *slot) { atomic.StoreUint64(published, count) }

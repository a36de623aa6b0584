//go:build gc

package ring

// On x86 every store is a release, and this compiler keeps stores in their order. sync/atomic has
// only a stronger store, which would wait for the slot's cache line at each event.
func storeRelease(word *uint64, value uint64) { *word = value }

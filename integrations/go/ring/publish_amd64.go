package ring

// publish stores count with release order, and starts to fetch the slot `ahead` for writing.
//
// On x86 every store has that order. sync/atomic has only a stronger one, which would wait for the
// slot's cache line at each event.
//
//go:noescape
func publish(published *uint64, count uint64, ahead *slot)

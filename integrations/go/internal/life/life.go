// Package life is what the Raft hooks do for a host that does not count its starts.
package life

import "math"

// OfAcks is the life to give in acks. If the host gave none, it is one that no restart comes after:
// an earlier run may have counted.
func OfAcks(given uint64) uint64 {
	if given == 0 {
		return math.MaxUint64
	}
	return given
}

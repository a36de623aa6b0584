package event

import "testing"

// The sizes cover each branch of the algorithm, and four blocks.
func TestDigestAgreesWithLibxxhash(t *testing.T) {
	const want uint64 = 0xd6acdc19c177e24c // This loop, over XXH3_64bits of libxxhash 0.8.1.
	data := make([]byte, 4200)
	for i := range data {
		data[i] = byte(i*i*i + 7*i + i/256)
	}
	var got uint64
	for size := 0; size <= len(data); size++ {
		got = 3*got + Digest(data[:size])
	}
	if got != want {
		t.Errorf("got %#x, want %#x", got, want)
	}
}

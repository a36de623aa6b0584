package event

import (
	"encoding/binary"
	"math/bits"
)

// Digest is XXH3-64, the digest of C++, of C, and of traces' values that are not numbers.
func Digest(data []byte) uint64 {
	size := len(data)
	switch {
	case size == 0:
		return finishTiny(word(secret, 56) ^ word(secret, 64))
	case size <= 3:
		mixed := uint64(data[size-1]) | uint64(size)<<8 | uint64(data[0])<<16 | uint64(data[size/2])<<24
		return finishTiny(mixed ^ half(secret, 0) ^ half(secret, 4))
	case size <= 8:
		hash := (half(data, 0)<<32 | half(data, size-4)) ^ word(secret, 8) ^ word(secret, 16)
		hash = (hash ^ bits.RotateLeft64(hash, 49) ^ bits.RotateLeft64(hash, 24)) * primeMix2
		hash = (hash ^ (hash>>35 + uint64(size))) * primeMix2
		return hash ^ hash>>28
	case size <= 16:
		low := word(data, 0) ^ word(secret, 24) ^ word(secret, 32)
		high := word(data, size-8) ^ word(secret, 40) ^ word(secret, 48)
		return finish(uint64(size) + bits.ReverseBytes64(low) + high + fold(low, high))
	case size <= 128:
		hash := uint64(size) * prime1
		for at := 0; 2*at < size; at += 16 {
			hash += mix(data, at, 2*at) + mix(data, size-16-at, 2*at+16)
		}
		return finish(hash)
	case size <= 240:
		hash := uint64(size) * prime1
		for at := 0; at < 128; at += 16 {
			hash += mix(data, at, at)
		}
		hash = finish(hash)
		for at := 128; at+16 <= size; at += 16 {
			hash += mix(data, at, at-125)
		}
		return finish(hash + mix(data, size-16, 119))
	}
	return digestLong(data)
}

const (
	stripeBytes     = 64
	stripesPerBlock = 16
)

func digestLong(data []byte) uint64 {
	lanes := [8]uint64{small3, prime1, prime2, prime3, prime4, small2, prime5, small1}
	for stripe := 0; (stripe+1)*stripeBytes < len(data); stripe++ {
		absorb(&lanes, data[stripe*stripeBytes:], secret[stripe%stripesPerBlock*8:])
		if (stripe+1)%stripesPerBlock == 0 {
			for i, lane := range lanes {
				lanes[i] = (lane ^ lane>>47 ^ word(secret, 128+8*i)) * small1
			}
		}
	}
	absorb(&lanes, data[len(data)-stripeBytes:], secret[121:])
	hash := uint64(len(data)) * prime1
	for i := 0; i < len(lanes); i += 2 {
		hash += fold(lanes[i]^word(secret, 11+8*i), lanes[i+1]^word(secret, 19+8*i))
	}
	return finish(hash)
}

func absorb(lanes *[8]uint64, data, key []byte) {
	data, key = data[:stripeBytes], key[:stripeBytes]
	for i := 0; i < len(lanes); i += 2 {
		even, odd := word(data, 8*i), word(data, 8*i+8)
		keyedEven, keyedOdd := even^word(key, 8*i), odd^word(key, 8*i+8)
		lanes[i] += odd + uint64(uint32(keyedEven))*(keyedEven>>32)
		lanes[i+1] += even + uint64(uint32(keyedOdd))*(keyedOdd>>32)
	}
}

func mix(data []byte, at, keyAt int) uint64 {
	return fold(word(data, at)^word(secret, keyAt), word(data, at+8)^word(secret, keyAt+8))
}

func fold(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return high ^ low
}

func finish(hash uint64) uint64 {
	hash = (hash ^ hash>>37) * primeMix1
	return hash ^ hash>>32
}

func finishTiny(hash uint64) uint64 {
	hash = (hash ^ hash>>33) * prime2
	hash = (hash ^ hash>>29) * prime3
	return hash ^ hash>>32
}

func word(data []byte, at int) uint64 { return binary.LittleEndian.Uint64(data[at:]) }
func half(data []byte, at int) uint64 { return uint64(binary.LittleEndian.Uint32(data[at:])) }

// The algorithm fixes these.
const (
	small1    = 0x9e3779b1
	small2    = 0x85ebca77
	small3    = 0xc2b2ae3d
	prime1    = 0x9e3779b185ebca87
	prime2    = 0xc2b2ae3d27d4eb4f
	prime3    = 0x165667b19e3779f9
	prime4    = 0x85ebca77c2b2ae63
	prime5    = 0x27d4eb2f165667c5
	primeMix1 = 0x165667919e3779f9
	primeMix2 = 0x9fb21c651e98df25
)

var secret = []byte("" +
	"\xb8\xfe\x6c\x39\x23\xa4\x4b\xbe\x7c\x01\x81\x2c\xf7\x21\xad\x1c" +
	"\xde\xd4\x6d\xe9\x83\x90\x97\xdb\x72\x40\xa4\xa4\xb7\xb3\x67\x1f" +
	"\xcb\x79\xe6\x4e\xcc\xc0\xe5\x78\x82\x5a\xd0\x7d\xcc\xff\x72\x21" +
	"\xb8\x08\x46\x74\xf7\x43\x24\x8e\xe0\x35\x90\xe6\x81\x3a\x26\x4c" +
	"\x3c\x28\x52\xbb\x91\xc3\x00\xcb\x88\xd0\x65\x8b\x1b\x53\x2e\xa3" +
	"\x71\x64\x48\x97\xa2\x0d\xf9\x4e\x38\x19\xef\x46\xa9\xde\xac\xd8" +
	"\xa8\xfa\x76\x3f\xe3\x9c\x34\x3f\xf9\xdc\xbb\xc7\xc7\x0b\x4f\x1d" +
	"\x8a\x51\xe0\x4b\xcd\xb4\x59\x31\xc8\x9f\x7e\xc9\xd9\x78\x73\x64" +
	"\xea\xc5\xac\x83\x34\xd3\xeb\xc3\xc5\x81\xa0\xff\xfa\x13\x63\xeb" +
	"\x17\x0d\xdd\x51\xb7\xf0\xda\x49\xd3\x16\x55\x26\x29\xd4\x68\x9e" +
	"\x2b\x16\xbe\x58\x7d\x47\xa1\xfc\x8f\xf8\xb8\xd1\x7a\xd0\x31\xce" +
	"\x45\xcb\x3a\x8f\x95\x16\x04\x28\xaf\xd7\xfb\xca\xbb\x4b\x40\x7e")

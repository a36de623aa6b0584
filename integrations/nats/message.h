// The bytes of a message in the stream.
//
//   message  = 89 71 74 6d, version (u8), block
//   block    = a recording's block, with its checksums, numbered as the version (0 in version 1)
//   payload  = counts, shard (u8), flags (u8), protocol, totals, records
//   counts   = a u64 for each of Header's fields from `publisher` to `shard_stored`, in order;
//              version 1 ends at `lost`
//   flags    = 1 partial, 2 closed, and from version 2, 4 will and 8 rings_gone; from version 3,
//              16 retires and 32 resolves
//   protocol = a u8 length and the name
//   totals   = from version 2, a u8 count and that many u64: 65 in a publisher's last message
//   records  = a recording's data payload, with source names and events only; an order is alone.
//              A resolve has its id and its comment instead, each after its length as a varint
//
// Every count in a header is a running total, so a repeat adds nothing and a later message makes up
// for one that went missing.

#ifndef QTREE_NATS_MESSAGE_H_
#define QTREE_NATS_MESSAGE_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "nats/shards.h"
#include "qtree/event.h"

namespace qtree::nats {

inline constexpr std::uint8_t kMessageVersion = 3;
inline constexpr std::size_t kMaxMessageBytes = 34 << 10;
// No total goes beyond this, so sums of a few cannot wrap around.
inline constexpr std::uint64_t kMaxTotal = std::uint64_t{1} << 60;

struct Header {
  std::uint64_t publisher = 0;  // Random, for each process.
  std::uint64_t origin = 0;     // Shared by the successive forwarders of a --shm name, or 0.
  std::uint64_t inherited = 0;  // Events that left those rings before this forwarder came.
  std::uint64_t first = 0;      // Events that the publisher put in earlier messages.
  std::uint64_t count = 0;      // Events in this one.
  std::uint64_t stored = 0;     // The broker had acknowledged all events before this many.
  std::uint64_t lost = 0;       // Events that the publisher will never send.
  // These five are 0 in version 1.
  std::uint64_t volume = 0;  // Tells apart the /dev/shm of containers that share an origin.
  std::uint64_t since = 0;  // The stream had reached this sequence before the events were reported.
  std::uint64_t reset =
      0;  // If it has an order, which counts as one event: its id, which a repeat has too.
  // As `first` and `stored`, in this shard alone, for a checker that does not get the others.
  std::uint64_t shard_first = 0;
  std::uint64_t shard_stored = 0;
  // Empty, or the events of each shard, kEveryShard too, that came earlier in the stream.
  std::vector<std::uint64_t> totals = {};
  std::uint8_t shard = kEveryShard;
  bool partial = false;
  bool closed = false;      // The publisher has no more to say.
  bool will = false;        // A forwarder left this behind, and its successor has sent it.
  bool rings_gone = false;  // So the origin's next forwarder counts from 0 again.
  bool retires = false;     // These two say what an order is, if it is not a reset.
  bool resolves = false;
  std::optional<Protocol> protocol = {};  // A reset or a notice needs none.

  friend bool operator==(const Header&, const Header&) = default;
};

struct Message {
  Header header;
  std::string_view records;                // For a recording::BlockDecoder.
  std::uint8_t version = kMessageVersion;  // As read.
};

// As version 2, unless it needs more.
std::string Encode(const Message& message);
// Throws recording::Damaged. The result points into `bytes`.
Message Decode(std::string_view bytes);

}  // namespace qtree::nats

#endif  // QTREE_NATS_MESSAGE_H_

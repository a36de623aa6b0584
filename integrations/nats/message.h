// The bytes of a message in the stream, as docs/cluster.md describes them.
//
//   message = magic, version, block            (a recording's block, with its checksums)
//   payload = header, protocol, records        (a recording's data payload)
//
// Every count in a header is a running total, so a repeat adds nothing and a later message makes up
// for one that went missing.

#ifndef QTREE_NATS_MESSAGE_H_
#define QTREE_NATS_MESSAGE_H_

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/model.h"
#include "qtree/event.h"

namespace qtree::nats {

inline constexpr std::uint8_t kMessageVersion = 2;
inline constexpr std::size_t kMaxMessageBytes = 34 << 10;
// No total goes beyond this, so sums of a few cannot wrap around.
inline constexpr std::uint64_t kMaxTotal = std::uint64_t{1} << 60;

inline constexpr std::uint8_t kShards = 64;
inline constexpr std::uint8_t kEveryShard = kShards;

// Part of the format: publishers of any release must agree, or a fork's halves would never meet.
constexpr std::uint8_t HomeShardOf(const Event& event, internal::Model model) {
  const bool by_instance = model != internal::Model::kLog && event.op != Op::kLead;
  const std::uint64_t block = by_instance ? event.instance / 4096 : 0;
  return static_cast<std::uint8_t>((((event.group * 0x9E3779B97F4A7C15) >> 58) + block) % kShards);
}

// What bears on every instance of a group goes to every shard.
constexpr std::uint8_t ShardOf(const Event& event, internal::Model model) {
  const Kind kind = event.kind();
  const bool spans = kind == Kind::kBase || kind == Kind::kSnapshot || kind == Kind::kReset;
  return spans && model != internal::Model::kLog ? kEveryShard : HomeShardOf(event, model);
}

// One checker's share of the shards.
struct Partition {
  // From "K/N". Throws std::invalid_argument.
  static Partition Parse(std::string_view text);

  [[nodiscard]] bool Covers(std::uint8_t shard) const {
    return shard == kEveryShard || shard % count == index;
  }

  unsigned index = 0;
  unsigned count = 1;
};

struct Header {
  std::uint64_t publisher = 0;  // Random, for each process.
  std::uint64_t origin = 0;     // Shared by the successive forwarders of a --shm name, or 0.
  std::uint64_t inherited = 0;  // Events that left those rings before this forwarder came.
  std::uint64_t first = 0;      // Events that the publisher put in earlier messages.
  std::uint64_t count = 0;      // Events in this one.
  std::uint64_t stored = 0;     // The broker had acknowledged all events before this many.
  std::uint64_t lost = 0;       // Events that the publisher will never send.
  // These three are 0 in version 1.
  std::uint64_t volume = 0;  // Tells apart the /dev/shm of containers that share an origin.
  std::uint64_t since = 0;  // The stream had reached this sequence before the events were reported.
  std::uint64_t reset = 0;  // If the one event is a reset: its id, which a repeat has too.
  std::uint8_t shard = kEveryShard;
  bool partial = false;
  bool closed = false;  // The publisher has no more to say.
  Protocol protocol = Protocol::kPaxos;

  friend bool operator==(const Header&, const Header&) = default;
};

struct Message {
  Header header;
  std::string_view records;                // For a recording::BlockDecoder.
  std::uint8_t version = kMessageVersion;  // As read. The newest is always written.
};

std::string Encode(const Message& message);
// Throws recording::Damaged. The result points into `bytes`.
Message Decode(std::string_view bytes);

}  // namespace qtree::nats

#endif  // QTREE_NATS_MESSAGE_H_

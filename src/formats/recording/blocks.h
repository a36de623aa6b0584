// The bytes of a binary recording, as docs/formats.md describes them.
//
//   file    = segment...
//   segment = magic, version, start block, data block..., end block
//   block   = size, CRC-32 of the size seeded with the block's number, CRC-32 of payload, payload
//
// A block needs no other to be decoded, so a writer can drop one that it failed to write.

#ifndef QTREE_FORMATS_RECORDING_BLOCKS_H_
#define QTREE_FORMATS_RECORDING_BLOCKS_H_

#include <absl/container/flat_hash_map.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/wire.h"
#include "formats/event_parts.h"
#include "qtree/event.h"

namespace qtree::formats::recording {

inline constexpr std::string_view kMagic = "\x89qtree\n";
inline constexpr char kVersion = 2;  // It only adds records, so one decoder reads both versions.
inline constexpr std::size_t kBlockHeaderBytes = 12;
inline constexpr std::size_t kMaxPayloadBytes = 64 << 10;

// The first byte of a payload. None is 0, so that an end block cannot pass for a zeroed tail.
enum class BlockType : char { kStart = 1, kData = 2, kContinued = 3, kClosed = 4 };

using wire::Damaged;

// `number` counts from 0 within the segment.
void AppendBlock(std::string& out, std::uint32_t number, std::string_view payload);
// Each takes the start of a block, and fails if the checksum does.
std::optional<std::size_t> PayloadSize(std::string_view block, std::uint32_t number);
bool PayloadIsIntact(std::string_view block);

struct SegmentStart {
  std::uint64_t run = 0;  // Shared by the segments of one rotated recording.
  std::uint64_t index = 0;
  std::uint64_t events_before = 0;  // In earlier segments, losses included.
  std::string protocol;
};

std::string EncodeStart(const SegmentStart& start);
SegmentStart DecodeStart(std::string_view payload);

// Builds the payload of one data block. Each event is written as its difference from the last.
class BlockEncoder {
 public:
  void Add(const Event& event, std::string_view source_name, Protocol protocol);
  void AddLoss(std::uint64_t events);
  void AddPartialMark();

  [[nodiscard]] bool empty() const { return payload_.size() == 1; }
  [[nodiscard]] std::string_view payload() const { return payload_; }

 private:
  std::string payload_ = {static_cast<char>(BlockType::kData)};
  EventParts last_;
  SourceId last_source_ = 0;
  std::uint64_t last_value_ = 0;
  absl::flat_hash_map<SourceId, std::uint32_t> source_numbers_;
};

// Throws Damaged.
class BlockDecoder {
 public:
  struct Item {
    enum class Type : std::uint8_t { kEvent, kSourceName, kLoss, kPartialMark };

    Type type = Type::kEvent;
    std::string_view source_name = {};
    std::uint64_t lost = 0;
  };

  BlockDecoder() = default;
  BlockDecoder(std::string_view payload, Protocol protocol)
      : rest_(payload.substr(1)), protocol_(protocol) {}

  [[nodiscard]] bool done() const { return rest_.empty(); }
  Item Next();
  // After kEvent. Its source is 0, or counts the block's source names from 1.
  [[nodiscard]] const Event& event() const { return event_; }

 private:
  void DecodeEvent(unsigned tag);

  std::string_view rest_;
  Protocol protocol_ = Protocol::kPaxos;
  EventParts parts_;
  Event event_;
  std::uint32_t source_names_ = 0;
};

}  // namespace qtree::formats::recording

#endif  // QTREE_FORMATS_RECORDING_BLOCKS_H_

#include "formats/recording/segment_files.h"

#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <random>
#include <stdexcept>
#include <system_error>

#include "base/text.h"
#include "formats/recording/input.h"
#include "io/file_source.h"

namespace qtree::formats::recording {
namespace {

constexpr int kFullParts = 4;
// Restarts make short parts, and more of those fit under the cap.
constexpr int kMaxParts = 100;
// With this many, the recording cannot go on.
constexpr std::size_t kMaxDroppedOrders = 65536;

enum class Existing : std::uint8_t { kNothing, kData, kDevice, kPipe };

Existing WhatIsAt(const std::string& path) {
  struct stat status = {};
  if (path == "-") return Existing::kDevice;
  if (stat(path.c_str(), &status) != 0) return Existing::kNothing;
  if (S_ISFIFO(status.st_mode)) return Existing::kPipe;
  if (!S_ISREG(status.st_mode)) return Existing::kDevice;
  return status.st_size > 0 ? Existing::kData : Existing::kNothing;
}

// Enough to hold all of a recording that has nothing to say.
constexpr std::size_t kHeadBytes = 256;

std::string HeadOfFile(const std::string& path) {
  io::ByteStream bytes(io::OpenFileSource(path, false), kHeadBytes);
  bytes.Fill();
  return std::string(bytes.window().substr(0, kHeadBytes));
}

// Whether it is a whole recording, or the first part of one, with no event and no loss.
bool IsIdle(std::string_view head) try {
  if (head.size() == kHeadBytes) return false;
  BlockEncoder only_partial;
  only_partial.AddPartialMark();
  wire::GetBytes(head, kMagic.size() + 1);
  for (std::uint32_t number = 0; !head.empty(); ++number) {
    const std::size_t size =
        PayloadSize(wire::GetBytes(head, kBlockHeaderBytes), number).value_or(SIZE_MAX);
    const std::string_view payload = wire::GetBytes(head, size);
    if (number == 0 ? DecodeStart(payload).index != 0
                    : payload.size() > 1 && payload != only_partial.payload()) {
      return false;
    }
  }
  return true;
} catch (const Damaged&) {
  return false;
}

}  // namespace

void Contents::Add(const Contents& more) {
  events += std::min(more.events, UINT64_MAX - events);
  partial |= more.partial;
  for (const auto& order : more.orders) {
    if (orders.size() < kMaxDroppedOrders) orders.insert(order);
  }
}

void Contents::AddOrder(const Event& order, std::string_view source_name) {
  const bool is_reset = order.kind() == Kind::kReset;
  orders.try_emplace({order.group, order.parent.major, std::string(is_reset ? "" : source_name)},
                     is_reset ? order.From(0) : order);
}

SegmentFiles::SegmentFiles(std::string path, std::uint64_t max_bytes, bool overwrite)
    : path_(std::move(path)) {
  const Existing existing = WhatIsAt(path_);
  const bool is_file = existing == Existing::kNothing || existing == Existing::kData;
  if (max_bytes != 0 && is_file) segment_bytes_ = max_bytes / kFullParts;
  // Only a conversion is sure to stay one segment, and it should give the same bytes each time.
  if ((max_bytes != 0 || !overwrite) && is_file) {
    std::random_device random;
    start_.run = std::uint64_t{random()} << 32 | random();
  }
  if (existing == Existing::kData && !overwrite) {
    const std::string head = HeadOfFile(path_);
    if (!LooksLikeRecording(head)) {
      throw std::invalid_argument(internal::Printable(path_) +
                                  " exists and is not a recording; remove it or choose another");
    }
    if (!IsIdle(head)) AgeParts();
  }
  if (existing != Existing::kPipe) Open();  // That would wait for a reader.
}

void SegmentFiles::Start(Protocol protocol) {
  protocol_ = protocol;
  start_.protocol = Name(protocol);
  BeginSegment();
}

void SegmentFiles::Write(std::string_view payload, const Contents& contents) {
  try {
    BeginSegment();
    WriteDroppedOrders();
    BlockEncoder confession;
    if (dropped_.events > 0) confession.AddLoss(dropped_.events);
    if (dropped_.partial) confession.AddPartialMark();
    WriteData(std::string(confession.payload()).append(payload.substr(1)));
  } catch (const std::system_error&) {
    Drop(contents);
    throw;
  }
  written_.Add({std::exchange(dropped_, {}).events});
  written_.Add({contents.events});
}

void SegmentFiles::WriteDroppedOrders() {
  if (dropped_.orders.size() == kMaxDroppedOrders) {
    throw std::system_error(
        std::make_error_code(std::errc::value_too_large),
        "too many resets and retires are missing from " + internal::Printable(path_));
  }
  for (auto& orders = dropped_.orders; !orders.empty(); orders.erase(orders.begin())) {
    const auto& [key, order] = *orders.begin();
    BlockEncoder block;
    block.Add(order, std::get<std::string>(key), protocol_);
    WriteData(block.payload());
    --dropped_.events;
    written_.Add({1});
  }
}

void SegmentFiles::WriteData(std::string_view payload) {
  constexpr std::size_t kFramingBytes = 2 * kBlockHeaderBytes + 1;  // With the end.
  if (payload.size() == 1) return;
  if (file_->size_bytes() + payload.size() + kFramingBytes > segment_bytes_) {
    EndSegment(BlockType::kContinued);
    BeginSegment();
  }
  WriteBlock({}, payload);
}

void SegmentFiles::Reopen() {
  if (blocks_ == 0 || start_.run == 0 || IdentityAtPath() == identity_) return;
  EndSegment(BlockType::kContinued);
  BeginSegment();
}

void SegmentFiles::Close() {
  if (start_.protocol.empty()) return;
  // A recording that lacks events must not end as if it were whole.
  Write(BlockEncoder().payload(), {});
  EndSegment(BlockType::kClosed);
}

SegmentFiles::Identity SegmentFiles::IdentityAtPath() const {
  struct stat status = {};
  if (stat(path_.c_str(), &status) != 0) return std::nullopt;
  return std::pair(status.st_dev, status.st_ino);
}

void SegmentFiles::Open() {
  file_.emplace(path_);
  identity_ = IdentityAtPath();
}

// PATH becomes PATH.1, and so on. The oldest go, to leave room for a full part.
void SegmentFiles::AgeParts() const {
  const auto aged = [&](int age) { return age == 0 ? path_ : path_ + "." + std::to_string(age); };
  std::uint64_t total_bytes = 0;
  int kept = 0;
  for (int age = 0; age < kMaxParts; ++age) {
    std::error_code absent;
    const std::uint64_t bytes = std::filesystem::file_size(aged(age), absent);
    if (absent && age >= kFullParts - 1) break;
    if (!absent) total_bytes += bytes;
    if (age < kFullParts - 1 ||
        (age < kMaxParts - 1 && total_bytes / (kFullParts - 1) < segment_bytes_)) {
      ++kept;
    } else {
      std::filesystem::remove(aged(age), absent);
    }
  }
  for (int age = kept; age > 0; --age) {
    if (std::rename(aged(age - 1).c_str(), aged(age).c_str()) != 0 && errno != ENOENT) {
      const int error = errno;
      throw std::system_error(error, std::generic_category(),
                              "cannot rotate " + internal::Printable(path_));
    }
  }
}

// Picks up wherever an earlier attempt failed.
void SegmentFiles::BeginSegment() {
  if (blocks_ > 0) return;
  if (start_.index > 0 && WhatIsAt(path_) == Existing::kData) {
    file_.reset();
    AgeParts();
  }
  if (!file_) Open();
  start_.events_before = written_.events;
  WriteBlock(std::string(kMagic) + kVersion, EncodeStart(start_));
}

void SegmentFiles::EndSegment(BlockType type) {
  WriteBlock({}, std::string(1, static_cast<char>(type)));
  blocks_ = 0;
  ++start_.index;
  file_->Close();
  file_.reset();
}

void SegmentFiles::WriteBlock(std::string prefix, std::string_view payload) {
  AppendBlock(prefix, static_cast<std::uint32_t>(blocks_), payload);
  file_->Write(prefix);
  ++blocks_;
}

}  // namespace qtree::formats::recording

#include "checkpoint/event_codec.h"

#include <bit>
#include <cstring>
#include <utility>

#include "base/wire.h"

namespace qtree::checkpoint {
namespace {

using internal::kOriginWord;
using internal::kValueWord;
using internal::Origin;

constexpr std::uint64_t kOnePosition = std::uint64_t{1} << Origin::kPositionShift;

// A count of bytes, and that many of the zigzag form. It may scribble on up to nine.
char* PutMiss(char* out, std::uint64_t miss) {
  const std::uint64_t zigzag = (miss << 1) ^ (0 - (miss >> 63));
  const int bytes = (71 - std::countl_zero(zigzag)) / 8;
  *out = static_cast<char>(bytes);
  std::memcpy(out + 1, &zigzag, sizeof zigzag);
  return out + 1 + bytes;
}

std::uint64_t GetMiss(std::string_view& in) {
  const auto bytes = static_cast<int>(wire::GetAtMost(in, 8));
  const std::uint64_t zigzag = wire::GetFixed(in, bytes);
  return (zigzag >> 1) ^ (0 - (zigzag & 1));
}

}  // namespace

// Replicas repeat an entry's value, and the digest of the state after it.
inline std::uint64_t& EventCodec::ValueAt(const Words& words) {
  const auto op = Origin::OpOf(words[kOriginWord]);
  const bool is_entry = op <= Op::kApply || op == internal::kPairedOp;
  const std::uint64_t place = is_log_
                                  ? words[internal::kRoundWord] + words[internal::kRoundWord + 1]
                                  : words[internal::kInstanceWord];
  return values_[(words[internal::kGroupWord] * 61 + place + (is_entry ? 0 : kValueSlots / 2)) %
                 kValueSlots];
}

char* EventCodec::Encode(std::span<const Event> events, char* out) {
  std::uint64_t position = position_;
  for (const Event& event : events) {
    Words words;
    std::memcpy(words.data(), &event, sizeof words);
    const std::uint64_t op = words[kOriginWord] & Origin::kOpBits;
    Trend& trend = trends_[op];
    char* const head = out;
    out += 2;
    unsigned missed = 0;
    const auto put = [&](std::size_t word, std::uint64_t miss) {
      if (miss == 0) return;
      missed |= 1U << word;
      out = PutMiss(out, miss);
    };

#pragma GCC unroll 6
    for (std::size_t word = 0; word < kPlaceWords; ++word) {
      const std::uint64_t step = words[word] - trend.last[word];
      trend.last[word] = words[word];
      if (step == trend.step[word]) continue;
      put(word, step - trend.step[word]);
      trend.step[word] = step;
    }
    put(kOriginWord, words[kOriginWord] - (position + kOnePosition + trend.origin));
    trend.origin = words[kOriginWord] % kOnePosition;
    position = words[kOriginWord] - trend.origin;
    const bool has_value = (words[kOriginWord] & Origin::kHasValueBit) != 0;
    put(kValueWord,
        words[kValueWord] - (has_value ? std::exchange(ValueAt(words), words[kValueWord]) : 0));

    head[0] = static_cast<char>(op);
    head[1] = static_cast<char>(missed);
  }
  position_ = position;
  return out;
}

Event EventCodec::Decode(std::string_view& in) {
  Trend& trend = trends_[wire::GetAtMost(in, kOps - 1)];
  const std::uint64_t missed = wire::GetFixed(in, 1);
  const auto get = [&](std::size_t word) { return (missed >> word & 1) != 0 ? GetMiss(in) : 0; };

  Words words;
  for (std::size_t word = 0; word < kPlaceWords; ++word) {
    trend.step[word] += get(word);
    words[word] = trend.last[word] += trend.step[word];
  }
  words[kOriginWord] = position_ + kOnePosition + trend.origin + get(kOriginWord);
  trend.origin = words[kOriginWord] % kOnePosition;
  position_ = words[kOriginWord] - trend.origin;
  words[kValueWord] = get(kValueWord);
  if ((words[kOriginWord] & Origin::kHasValueBit) != 0) {
    words[kValueWord] = ValueAt(words) += words[kValueWord];
  }
  return std::bit_cast<Event>(words);
}

}  // namespace qtree::checkpoint

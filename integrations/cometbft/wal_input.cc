#include "cometbft/wal_input.h"

#include <fmt/format.h>

#include <charconv>
#include <filesystem>
#include <system_error>

namespace qtree::cometbft {
namespace {

constexpr members::System kCometBft = {"CometBFT", Protocol::kTendermint,
                                       "data/cs.wal was removed while it was read"};
constexpr std::uint64_t kHeadNumber = UINT64_MAX;

std::optional<std::uint64_t> WalNumber(std::string_view name) {
  if (name == "wal") return kHeadNumber;
  if (!name.starts_with("wal.")) return std::nullopt;
  std::uint32_t number = 0;
  const char* const end = name.data() + name.size();
  const auto [rest, error] = std::from_chars(name.data() + 4, end, number);
  if (error != std::errc() || rest != end) return std::nullopt;
  return number;
}

}  // namespace

WalInput::WalInput(const formats::InputFile& file) : MemberInput(kCometBft, file) {}

// The head, `wal`, goes by the number that it will get when it is rotated.
members::LogFiles WalInput::ListFiles() {
  members::LogFiles files =
      members::ListNumberedFiles(std::filesystem::path(path()) / "data/cs.wal", WalNumber);
  if (const auto head = files.extract(kHeadNumber)) {
    files.emplace(files.empty() ? 0 : files.rbegin()->first + 1, head.mapped());
  }
  return files;
}

members::Frame WalInput::Decode(std::string_view bytes, std::uint64_t /*offset*/) {
  return DecodeWal(bytes, decoded_);
}

void WalInput::BeginFile(formats::Feed& feed, std::uint64_t number) {
  if (file_number_ && number != *file_number_ + 1) {
    feed.Warn(0, fmt::format("wal.{:03} is missing, or was purged before it could be read",
                             *file_number_ + 1));
    ++events().lost;
    records_.push_back({WalRecord::Kind::kGap});
  }
  file_number_ = number;
}

void WalInput::TakeRecord(formats::Feed& feed) {
  if (decoded_.kind == WalRecord::Kind::kGap) {
    feed.Warn(0, Here(fmt::format("{}, after a crash or damage; skipping to the next good one",
                                  decoded_.cause)));
    ++events().lost;
  }
  if (decoded_.kind != WalRecord::Kind::kOther) records_.push_back(decoded_);
}

void WalInput::Rewind(formats::Feed& /*feed*/) {
  file_number_.reset();
  records_.push_back({WalRecord::Kind::kGap});
}

void WalInput::Settle(formats::Feed& feed) {
  if (file_number_) return;
  feed.Note({"no-wal",
             "A home has no data/cs.wal/wal, so only its stored blocks were checked. They hold no "
             "prevotes, and no votes of the rounds that failed."});
}

}  // namespace qtree::cometbft

#include <fmt/format.h>

#include <chrono>
#include <memory>
#include <optional>
#include <thread>
#include <utility>
#include <variant>

#include "etcd/event_list.h"
#include "etcd/formats.h"
#include "etcd/member_history.h"
#include "etcd/wal_reader.h"

namespace qtree::etcd {
namespace {

using formats::Feed;
using io::Flow;

class WalInput final : public formats::Input {
 public:
  // `first_cluster` is shared by the members of one run.
  WalInput(formats::InputFile file, std::shared_ptr<std::optional<std::uint64_t>> first_cluster)
      : file_(std::move(file)), first_cluster_(std::move(first_cluster)) {}

  Flow FindProtocol(Feed& feed) override {
    feed.Declare(Name(Protocol::kRaft), 0);
    return Flow::kEnd;
  }

  Flow Read(Feed& feed) override {
    try {
      if (!reader_) Open(feed);
      const Flow flow = ReadBatch(feed);
      events_.DeliverTo(feed);
      return flow;
    } catch (const WalError& error) {
      history_.ReleaseHeld();
      events_.DeliverTo(feed);
      throw feed.Error(0, error.what());
    }
  }

  [[nodiscard]] double fraction_read() const override {
    return reader_ ? reader_->fraction_read() : 0;
  }

 private:
  using Clock = std::chrono::steady_clock;
  using Status = WalReader::Status;

  // A followed member that writes nothing for this long is not in the middle of a step.
  static constexpr std::chrono::seconds kQuiet{1};

  void Open(Feed& feed) {
    RequireRaft(feed);
    reader_.emplace(FindWalDirectory(file_.path));
    // The stored commit index lags, and members are read at different moments.
    feed.MarkPartial();
  }

  Flow ReadBatch(Feed& feed) {
    Record record;
    for (std::size_t records = 0; records < formats::kBatchEvents; ++records) {
      const Status status = reader_->Next(record);
      if (status == Status::kRecord) {
        Take(feed, record);
      } else if (status == Status::kSkippedSegments) {
        feed.Warn(0, fmt::format("segments are missing before {}", reader_->Where()));
        history_.Interrupt();
      } else if (records == 0) {
        return AtEnd(feed, status);
      } else {
        break;
      }
    }
    last_record_time_ = Clock::now();
    return Flow::kMore;
  }

  void Take(Feed& feed, const Record& record) {
    ++events_.line;
    if (const auto* metadata = std::get_if<Metadata>(&record)) Identify(feed, *metadata);
    if (!metadata_ && !std::holds_alternative<Checksum>(record)) {
      throw WalError("the WAL does not begin by naming its member");
    }
    const bool had_entries = history_.first_index() != 0;
    history_.Read(record);
    if (!had_entries && history_.first_index() > 1) {
      feed.Warn(0, fmt::format("this member's entries begin at index {}; those before were purged, "
                               "or came as a snapshot",
                               history_.first_index()));
    }
  }

  void Identify(Feed& feed, const Metadata& metadata) {
    if (metadata_ == metadata) return;
    if (metadata_) {
      throw WalError(fmt::format("{}: the segment belongs to another member", reader_->Where()));
    }
    metadata_ = metadata;
    events_.group = metadata.cluster;
    events_.source = feed.Source(fmt::format("{:x}", metadata.member), 0);
    if (!*first_cluster_) *first_cluster_ = metadata.cluster;
    if (*first_cluster_ != metadata.cluster) {
      feed.Warn(0,
                fmt::format("this member is of cluster {:x}, so it is not compared with those of "
                            "cluster {:x}",
                            metadata.cluster, **first_cluster_));
    }
  }

  Flow AtEnd(Feed& feed, Status status) {
    if (status == Status::kUnsure) {
      std::this_thread::sleep_for(std::chrono::milliseconds(1));  // Only followers are paced.
      return Flow::kIdle;
    }
    if (status == Status::kHole && hole_line_ != events_.line) {
      hole_line_ = events_.line;
      feed.Warn(0, fmt::format("{}: a blank hides the records after it", reader_->Where()));
      ++events_.lost;
    }
    if (file_.follow) {
      if (Clock::now() - last_record_time_ >= kQuiet) history_.ReleaseHeld();
      return Flow::kIdle;
    }
    if (!metadata_) throw WalError(fmt::format("{}: the WAL has no records", reader_->Where()));
    if (status == Status::kTornEnd) {
      feed.Warn(0, fmt::format("{}: the last record is unfinished, as after a crash or during a "
                               "write",
                               reader_->Where()));
    }
    history_.ReleaseHeld();
    return Flow::kEnd;
  }

  formats::InputFile file_;
  std::shared_ptr<std::optional<std::uint64_t>> first_cluster_;
  std::optional<WalReader> reader_;
  std::optional<Metadata> metadata_;
  EventList events_;
  MemberHistory history_{events_};
  Clock::time_point last_record_time_;
  std::optional<std::uint64_t> hole_line_;
};

bool HoldsWal(const formats::InputFile& file) {
  try {
    return file.bytes == nullptr && !FindWalDirectory(file.path).empty();
  } catch (const WalError&) {
    return false;
  }
}

}  // namespace

formats::Format WalFormat() {
  auto first_cluster = std::make_shared<std::optional<std::uint64_t>>();
  return {"etcd-wal", HoldsWal,
          [first_cluster](formats::InputFile file) {
            return std::make_unique<WalInput>(std::move(file), first_cluster);
          },
          nullptr, /*reads_directories=*/true};
}

}  // namespace qtree::etcd

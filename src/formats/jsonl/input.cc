#include "formats/jsonl/input.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <functional>
#include <string>
#include <utility>
#include <variant>

#include "base/model.h"
#include "formats/jsonl/fields.h"
#include "formats/jsonl/plain_line.h"
#include "formats/jsonl/splitter.h"

namespace qtree::formats {
namespace {

[[noreturn]] void RefuseMissing(Op op, std::string_view what) {
  throw BadLine(fmt::format("this {} is missing {}", Name(op), what));
}

// Requires the fields that the op needs, and drops those that mean nothing to it.
void Complete(EventRecord& record, bool log) {
  const Op op = record.op;
  const bool decision = !log && (op == Op::kApply || op == Op::kState);
  if (decision) {
    if (!record.Has(EventRecord::kValue)) RefuseMissing(op, "its \"value\"");
    record.round = kRoot;
  } else if (!record.Has(EventRecord::kRound)) {
    if (op != Op::kBase) RefuseMissing(op, "its \"round\"");
    if (!record.Has(EventRecord::kInstance)) RefuseMissing(op, R"(an "instance" or a "round")");
    record.round = kLastRound;
  }
  if (op != Op::kAdd) {
    record.parent = kRoot;
  } else if (!record.Has(EventRecord::kParent)) {
    RefuseMissing(op, "its \"parent\"; write 0 or null for the root");
  }
  if (op == Op::kBase || op == Op::kLead) {
    record.has_value = false;
    record.value = 0;
  }
}

class JsonlInput final : public Input {
 public:
  JsonlInput(std::unique_ptr<io::ByteStream> bytes, std::size_t look_ahead_bytes)
      : bytes_(std::move(bytes)), look_ahead_bytes_(look_ahead_bytes) {}

  // Consumes nothing, so that Read starts from the top.
  io::Flow FindProtocol(Feed& feed) override {
    try {
      while (scouted_bytes_ < io::kMaxLineBytes) {
        const std::string_view text = bytes_->window().substr(scouted_bytes_);
        const JsonSplitter::Piece piece = scout_.Next(text);
        scouted_bytes_ += piece.bytes;
        if (piece.bytes == 0) {
          const io::Flow flow = bytes_->Fill();
          if (flow == io::Flow::kEnd) static_cast<void>(scout_.EndsTorn({}));
          if (flow != io::Flow::kMore) return flow;
        }
        if (!piece.is_object) continue;
        const auto record = fields_.Parse(text.substr(0, piece.bytes));
        const auto* header = std::get_if<HeaderRecord>(&record);
        if (header != nullptr && header->protocol) {
          feed.Declare(*header->protocol, scout_.line());
          break;
        }
        if (header == nullptr && scouted_bytes_ > look_ahead_bytes_) break;
      }
    } catch (const BadLine& bad) {
      throw feed.Error(scout_.line(), bad.what());
    }
    return io::Flow::kEnd;
  }

  io::Flow Read(Feed& feed) override {
    log_ = internal::ModelOf(feed.protocol()) == internal::Model::kLog;
    try {
      const io::Flow flow = ReadBatch(feed);
      Deliver(feed);
      return flow;
    } catch (const BadLine& bad) {
      Deliver(feed);  // The lines before the fault are good.
      throw feed.Error(splitter_.line(), bad.what());
    } catch (const io::InputError&) {
      Deliver(feed);
      throw;
    }
  }

  [[nodiscard]] double fraction_read() const override { return bytes_->fraction_read(); }

 private:
  io::Flow ReadBatch(Feed& feed) {
    for (std::size_t pieces = 0; pieces < 2 * kBatchEvents; ++pieces) {
      if (splitter_.between_lines()) TakePlainLines(feed);
      if (count_ == kBatchEvents) break;

      const std::string_view text = bytes_->window();
      const JsonSplitter::Piece piece = splitter_.Next(text);
      if (piece.is_object) {
        auto record = fields_.Parse(text.substr(0, piece.bytes));
        std::visit([&](auto& fields) { Take(fields, feed); }, record);
      }
      bytes_->Consume(piece.bytes);
      if (piece.bytes > 0) continue;

      if (count_ > 0) break;  // They must not wait for a pipe's next line.
      const io::Flow flow = bytes_->Fill();
      if (flow == io::Flow::kEnd) End(feed);
      return flow;
    }
    return io::Flow::kMore;
  }

  [[gnu::flatten]] void TakePlainLines(Feed& feed) {
    while (count_ < kBatchEvents) {
      const char* const line = bytes_->window().data();
      EventRecord record;
      const char* const next = PlainLine::Scan(line, record);
      if (next == nullptr || next - line > static_cast<std::ptrdiff_t>(io::kMaxLineBytes)) return;
      Take(record, feed);
      bytes_->Consume(next - line);
      splitter_.SkipLines(1);
    }
  }

  void Take(EventRecord& record, Feed& feed) {
    Complete(record, log_);
    const SourceId source = SourceOf(record.source, feed);
    Event& event = events_[count_++];
    event.group = record.group;
    event.instance = record.instance;
    event.round = record.round;
    event.parent = record.parent;
    event.value = record.value;
    event.op = record.op;
    event.has_value = record.has_value;
    event.source = source & kMaxSourceId;
    event.position = splitter_.line() & kMaxPosition;
  }

  // Replicas' names tend to differ in their last character.
  SourceId SourceOf(std::string_view name, Feed& feed) {
    if (name.empty()) return 0;
    RecentSource& recent = recent_sources_[name.back() % recent_sources_.size()];
    // Compared in line, since a call to memcmp costs more than a short name does.
    if (!std::equal(name.begin(), name.end(), recent.name.begin(), recent.name.end(),
                    std::equal_to<>())) {
      recent.id = feed.Source(name, splitter_.line());
      recent.name = name;
    }
    return recent.id;
  }

  void Take(const HeaderRecord& header, Feed& feed) {
    Deliver(feed);
    if (header.protocol) feed.Declare(*header.protocol, splitter_.line());
    if (header.lost > 0) feed.NoteLost(header.lost);
    if (header.partial) feed.MarkPartial();
  }

  void Deliver(Feed& feed) {
    if (count_ > 0) feed.Accept({events_.data(), std::exchange(count_, 0)});
  }

  void End(Feed& feed) {
    const bool torn = splitter_.EndsTorn(bytes_->window());
    if (!torn && !bytes_->cut_short()) return;
    feed.Warn(splitter_.line(),
              fmt::format("{}, as by a crash; the run counts as partial",
                          bytes_->cut_short() ? "the file is cut short" : "the last line is torn"));
    feed.MarkPartial();
  }

  struct RecentSource {
    std::string name;
    SourceId id = 0;
  };

  std::unique_ptr<io::ByteStream> bytes_;
  JsonSplitter splitter_;
  JsonFields fields_;
  std::array<Event, kBatchEvents> events_;
  std::size_t count_ = 0;
  std::array<RecentSource, 16> recent_sources_;
  bool log_ = false;

  // For FindProtocol.
  std::size_t look_ahead_bytes_;
  JsonSplitter scout_;
  std::size_t scouted_bytes_ = 0;
};

}  // namespace

Format JsonlFormat() {
  return {"jsonl", nullptr, [](InputFile file) {
            return std::make_unique<JsonlInput>(std::move(file.bytes), file.look_ahead_bytes);
          }};
}

}  // namespace qtree::formats

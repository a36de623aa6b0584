#include "formats/jsonl/input.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <functional>
#include <string>
#include <utility>
#include <variant>

#include "base/model.h"
#include "formats/event_parts.h"
#include "formats/jsonl/fields.h"
#include "formats/jsonl/mould.h"
#include "formats/jsonl/plain_line.h"
#include "formats/jsonl/splitter.h"
#include "formats/text_pages.h"

namespace qtree::formats {
namespace {

[[noreturn]] void RefuseMissing(Kind kind, unsigned fields) {
  const auto what = [fields]() -> std::string_view {
    if ((fields & EventRecord::kInstance) != 0) return R"(an "instance" or a "round")";
    if ((fields & EventRecord::kRound) != 0) return R"(its "round")";
    if ((fields & EventRecord::kParent) != 0)
      return R"(its "parent"; write 0 or null for the root)";
    if ((fields & EventRecord::kValue) != 0) return R"(its "value")";
    if ((fields & EventRecord::kLast) != 0) return R"(its "last"; write 0 for an empty log)";
    return R"(its "life", a number that grows at each start of the source)";
  };
  throw BadLine(fmt::format("this {} is missing {}", Name(kind), what()));
}

// Requires the fields that the op needs, and leaves out those that mean nothing to it.
EventParts PartsOf(const EventRecord& record, Shape shape) {
  using enum EventRecord::Field;
  const unsigned given = record.fields & ~record.nulls & ~record.malformed & shape.used();
  const unsigned missing = shape.needed & ~given & ~(record.nulls & (kParent | kValue));
  if (missing != 0) RefuseMissing(record.kind, missing);

  EventParts parts = {.kind = record.kind, .group = record.group, .instance = record.instance};
  if ((given & kRound) != 0) {
    parts.round = record.round;
  } else if (record.kind == Kind::kBase) {
    if (!record.Gives(kInstance)) RefuseMissing(record.kind, kInstance);
    parts.round = kLastRound;
  }
  const auto link = [&parts](Round round) {
    parts.has_link = true;
    parts.link = round;
  };
  if ((given & kParent) != 0) link(record.parent);
  parts.has_value = (given & (kValue | kLife)) != 0;
  parts.value = record.value;
  if ((given & (kAfter | kLast | kLife)) == 0) return parts;

  if ((given & kAfter) != 0) link(record.after);
  if ((given & kLife) != 0) parts.value = record.life;
  if (record.kind == Kind::kRestart) {
    parts.round = record.last;
  } else if ((given & kLast) != 0) {
    link(record.last);
  }
  return parts;
}

int VersionOf(const HeaderRecord& header, std::uint64_t line, const Feed& feed) {
  if (header.version >= 1 && header.version <= kIndexedVersion)
    return static_cast<int>(header.version);
  throw feed.Error(line,
                   fmt::format("the trace has version {}, and this qtree reads versions 1 and 2",
                               header.version));
}

struct RecentSource {
  // Compared in line, since a call to memcmp costs more than a short name does.
  [[nodiscard]] bool Is(std::string_view other) const {
    return std::equal(name.begin(), name.end(), other.begin(), other.end(), std::equal_to<>());
  }

  std::string name;
  SourceId id = 0;
};
constexpr std::size_t kRecentSources = 16;

class JsonlInput final : public Input {
 public:
  explicit JsonlInput(InputFile file)
      : bytes_(std::move(file.bytes)),
        texts_(file.texts),
        look_ahead_bytes_(file.look_ahead_bytes) {}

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
        if (header != nullptr) VersionOf(*header, scout_.line(), feed);
        if (header != nullptr && header->protocol) {
          feed.Declare(*header->protocol, scout_.line());
          break;
        }
        if (header == nullptr && scouted_bytes_ > look_ahead_bytes_) break;
      }
    } catch (const BadLine& bad) {
      if (!feed.skips_bad_lines()) throw feed.Error(scout_.line(), bad.what());
      scout_.AbandonLine();  // Read will report it.
      return io::Flow::kIdle;
    }
    return io::Flow::kEnd;
  }

  io::Flow Read(Feed& feed) override {
    protocol_ = feed.protocol();
    MakeMoulds();
    try {
      const io::Flow flow = ReadBatch(feed);
      Deliver(feed);
      return flow;
    } catch (const BadLine& bad) {
      Deliver(feed);  // The lines before the fault are good.
      feed.Refuse(splitter_.line(), bad.what());
      splitter_.AbandonLine();
      return io::Flow::kMore;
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
        const auto record = fields_.Parse(text.substr(0, piece.bytes));
        std::visit([&](const auto& fields) { Take(fields, feed); }, record);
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

  // Its place is in locals, so that a line need not wait for the stores of the one before.
  [[gnu::flatten, gnu::noinline]] void TakePlainLines(Feed& feed) {
    const char* line = bytes_->window().data();
    Event* event = events_.data() + count_;
    std::uint64_t number = splitter_.line();
    const auto catch_up = [&] {
      bytes_->Consume(line - bytes_->window().data());
      splitter_.SkipLines(number - splitter_.line());
      count_ = event - events_.data();
    };
    EventRecord record;
    for (; event != events_.data() + kBatchEvents; ++event, ++number) {
      const char* const next = PlainLine::Scan(line, record, scratch_);
      if (next == nullptr || next - line > static_cast<std::ptrdiff_t>(io::kMaxLineBytes)) break;
      const Mould& mould = moulds_[static_cast<std::size_t>(record.kind)];
      if (const RecentSource& source = RecentFor(record.source);
          mould.Fits(record) && source.Is(record.source)) [[likely]] {
        mould.Cast(record, source.id, number, *event);
        KeepText(record);
      } else {
        catch_up();
        TakeCopy(record, feed);
      }
      line = next;
    }
    catch_up();
  }

  // A copy, so that the loop above may keep its record in registers.
  [[gnu::noinline]] void TakeCopy(EventRecord record, Feed& feed) { Take(record, feed); }

  void KeepText(const EventRecord& record) {
    if (record.value_text.data() != nullptr && texts_ != nullptr) {
      texts_->Add(record.value, record.value_text);
    }
  }

  void Take(const EventRecord& record, Feed& feed) { Store(Checked(record), record, feed); }

  // One line is one event, so of a joint quorum it keeps the set that is short.
  void Take(const DetailedRecord& record, Feed& feed) {
    const auto is_short = [this](const Event& quorum) {
      return quorum.count().heard < internal::NeedsOf(quorum.count(), protocol_);
    };
    const bool second = record.outgoing && is_short(*record.outgoing) && !is_short(record.details);
    EventParts parts = Checked(record.common);
    parts.TakeDetails(second ? *record.outgoing : record.details);
    Store(parts, record.common, feed);
  }

  [[nodiscard]] EventParts Checked(const EventRecord& record) const {
    const Shape shape = ShapeOf(record.kind, protocol_);
    const bool indexed = version_ == kIndexedVersion;
    // The first release ignored "after", so a trace of its time may hold anything there.
    const unsigned excused = indexed ? 0U : EventRecord::kAfter;
    if (const unsigned bad = record.malformed & shape.used() & ~excused) fields_.Refuse(bad);

    EventParts parts = PartsOf(record, shape);
    parts.indexed = indexed;
    return parts;
  }

  void Store(const EventParts& parts, const EventRecord& record, Feed& feed) {
    KeepText(record);
    const SourceId source = SourceOf(record.source, feed);
    parts.StoreIn(events_[count_++], protocol_, source, splitter_.line());
  }

  // Replicas' names tend to differ at one end.
  RecentSource& RecentFor(std::string_view name) {
    if (name.empty()) return recent_sources_.back();
    return recent_sources_[static_cast<unsigned>(name.back() + 2 * name.front()) % kRecentSources];
  }

  SourceId SourceOf(std::string_view name, Feed& feed) {
    RecentSource& recent = RecentFor(name);
    if (!recent.Is(name)) {
      recent.id = feed.Source(name, splitter_.line());
      recent.name = name;
    }
    return recent.id;
  }

  void Take(const HeaderRecord& header, Feed& feed) {
    Deliver(feed);
    const int version = VersionOf(header, splitter_.line(), feed);
    if (header.protocol) feed.Declare(*header.protocol, splitter_.line());
    if (header.lost > 0U) feed.NoteLost(*header.lost);
    if (header.partial == true) feed.MarkPartial();
    // A note of a loss may come from another hand than the events around it.
    const bool only_a_note = !header.protocol && (header.lost || header.partial);
    if (version_ == 0 || !only_a_note) version_ = version;
    MakeMoulds();
  }

  void MakeMoulds() {
    for (std::size_t kind = 0; kind < moulds_.size(); ++kind) {
      moulds_[kind] = {static_cast<Kind>(kind), protocol_, version_ == kIndexedVersion};
    }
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

  std::unique_ptr<io::ByteStream> bytes_;
  TextPages* texts_;
  JsonSplitter splitter_;
  JsonFields fields_;
  PlainLine::Scratch scratch_ = {};
  std::array<Event, kBatchEvents> events_;
  std::size_t count_ = 0;
  std::array<RecentSource, kRecentSources + 1> recent_sources_;  // The last is for no name.
  Protocol protocol_ = Protocol::kPaxos;
  std::array<Mould, internal::kKindCount> moulds_;
  int version_ = 0;  // Until a header gives it.

  // For FindProtocol.
  std::size_t look_ahead_bytes_;
  JsonSplitter scout_;
  std::size_t scouted_bytes_ = 0;
};

}  // namespace

Format JsonlFormat() {
  return {"jsonl", nullptr,
          [](InputFile file) { return std::make_unique<JsonlInput>(std::move(file)); }};
}

}  // namespace qtree::formats

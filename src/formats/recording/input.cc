#include "formats/recording/input.h"

#include <fmt/format.h>

#include <optional>
#include <utility>
#include <vector>

#include "formats/recording/blocks.h"
#include "formats/recording/segments.h"

namespace qtree::formats {
namespace {

using recording::Damaged;

class RecordingInput final : public Input {
 public:
  RecordingInput(std::unique_ptr<io::ByteStream> bytes, Segments& all_segments)
      : bytes_(std::move(bytes)), all_segments_(all_segments) {}

  io::Flow FindProtocol(Feed& feed) override {
    return Guarded(feed, [&] {
      while (!segment_) {
        if (TakeFrame(feed)) continue;
        if (const io::Flow flow = bytes_->Fill(); flow != io::Flow::kMore) return flow;
      }
      return io::Flow::kEnd;
    });
  }

  std::optional<Sequence> FindSequence(Feed& feed) override {
    FindProtocol(feed);
    if (!segment_) return std::nullopt;
    return Sequence{segment_->run, segment_->index};
  }

  io::Flow Read(Feed& feed) override {
    return Guarded(feed, [&] {
      if (block_.done() && !TakeFrame(feed)) {
        const io::Flow flow = bytes_->Fill();
        if (flow == io::Flow::kEnd) End(feed);
        return flow;
      }
      while (!block_.done() && events_.size() < kBatchEvents) TakeItem(feed);
      Deliver(feed);
      return io::Flow::kMore;
    });
  }

  [[nodiscard]] double fraction_read() const override { return bytes_->fraction_read(); }

 private:
  template <typename Step>
  io::Flow Guarded(Feed& feed, const Step& step) {
    try {
      return step();
    } catch (const Damaged& damage) {
      throw feed.Error(
          events_read_ + 1,
          fmt::format(
              "the recording is damaged after byte {}: {}; cut it there to check what comes before",
              intact_bytes_, damage.what()));
    }
  }

  // Consumes a file header or a block. False if the window holds too little for that.
  bool TakeFrame(Feed& feed) {
    const std::string_view text = bytes_->window();
    intact_bytes_ += std::exchange(frame_bytes_, 0);
    if (zeroed_) return TakeZeros(text);
    if (blocks_ && !text.starts_with(recording::kMagic)) return TakeBlock(text, feed);

    if (text.starts_with('\0')) return zeroed_ = true;
    if (!text.empty() && !LooksLikeRecording(text)) {
      if (intact_bytes_ > 0) throw Damaged("other data follows its end");
      throw feed.Error(0, "this is not a qtree recording");
    }
    if (text.size() <= recording::kMagic.size()) return false;
    const int version = static_cast<unsigned char>(text[recording::kMagic.size()]);
    if (version < 1 || version > recording::kVersion) {
      throw feed.Error(0, fmt::format("the recording has version {}, and this qtree reads "
                                      "versions 1 and 2",
                                      version));
    }
    if (blocks_) cut_ = true;  // A cut recording, with another appended.
    if (segment_) EndSegment(feed, false);
    blocks_ = 0;
    bytes_->Consume(frame_bytes_ = recording::kMagic.size() + 1);
    return true;
  }

  bool TakeBlock(std::string_view text, Feed& feed) {
    if (text.size() < recording::kBlockHeaderBytes) return false;
    const std::optional<std::size_t> size = recording::PayloadSize(text, *blocks_);
    if (text.size() < recording::kBlockHeaderBytes + size.value_or(0)) return false;
    const std::string_view block = text.substr(0, recording::kBlockHeaderBytes + size.value_or(0));
    bytes_->Consume(block.size());
    if (!size || !recording::PayloadIsIntact(block)) {
      if (block.back() != '\0') throw Damaged("a checksum does not match");
      return zeroed_ = true;
    }
    frame_bytes_ = block.size();

    const std::string_view payload = block.substr(recording::kBlockHeaderBytes);
    const auto type = static_cast<recording::BlockType>(payload[0]);
    ++*blocks_;
    if (!segment_) {
      segment_ = recording::DecodeStart(payload);
      feed.Declare(segment_->protocol, 0);
    } else if (type == recording::BlockType::kData) {
      // The payload stays in place: there is no Fill until it ends.
      block_ = recording::BlockDecoder(payload, feed.protocol());
      sources_.assign(1, 0);
    } else if (type == recording::BlockType::kContinued || type == recording::BlockType::kClosed) {
      EndSegment(feed, type == recording::BlockType::kContinued);
    } else {
      throw Damaged("unknown kind of block");
    }
    return true;
  }

  // After a power cut, a file may end in zeros where its data never reached the disk.
  bool TakeZeros(std::string_view text) {
    if (text.find_first_not_of('\0') != std::string_view::npos) {
      throw Damaged("a checksum does not match");
    }
    bytes_->Consume(text.size());
    return false;
  }

  void TakeItem(Feed& feed) {
    using Type = recording::BlockDecoder::Item::Type;
    const recording::BlockDecoder::Item item = block_.Next();
    switch (item.type) {
      case Type::kEvent:
        return TakeEvent(feed);
      case Type::kSourceName:
        sources_.push_back(feed.Source(item.source_name, events_read_ + 1));
        return;
      case Type::kLoss:
        Deliver(feed);
        segment_events_ += item.lost;
        return feed.NoteLost(item.lost);
      case Type::kPartialMark:
        Deliver(feed);
        return feed.MarkPartial();
    }
  }

  void TakeEvent(Feed& feed) {
    Event& event = events_.emplace_back(block_.event());
    event.source = sources_[event.source] & kMaxSourceId;
    event.position = ++events_read_ & kMaxPosition;
    ++segment_events_;
    if (internal::IsOrder(event)) all_segments_.NoteReset(feed, events_read_);
  }

  void Deliver(Feed& feed) {
    if (!events_.empty()) feed.Accept(events_);
    events_.clear();
  }

  void EndSegment(Feed& feed, bool continued) {
    all_segments_.Add(*segment_, std::exchange(segment_events_, 0), continued, feed);
    segment_.reset();
    blocks_.reset();
  }

  void End(Feed& feed) {
    const bool whole = intact_bytes_ > 0 && !blocks_ && !cut_ && !zeroed_ &&
                       bytes_->window().empty() && !bytes_->cut_short();
    if (segment_) EndSegment(feed, false);
    if (whole) return;
    feed.Warn(0, "the recording is cut short, as by a crash; the run counts as partial");
    feed.MarkPartial();
  }

  std::unique_ptr<io::ByteStream> bytes_;
  Segments& all_segments_;
  std::uint64_t intact_bytes_ = 0;
  std::size_t frame_bytes_ = 0;  // Not known to be intact until all of it is decoded.
  std::uint64_t events_read_ = 0;
  bool cut_ = false;
  bool zeroed_ = false;

  std::optional<std::uint32_t> blocks_;             // Set from a segment's magic to its end.
  std::optional<recording::SegmentStart> segment_;  // Set from its start block to its end.
  std::uint64_t segment_events_ = 0;

  recording::BlockDecoder block_;
  std::vector<SourceId> sources_;  // By their number in the block.
  std::vector<Event> events_;      // At most kBatchEvents.
};

}  // namespace

bool LooksLikeRecording(std::string_view head) {
  return !head.empty() && recording::kMagic.starts_with(head.substr(0, recording::kMagic.size()));
}

Format RecordingFormat() {
  const auto segments = std::make_shared<Segments>();
  return {"binary", [](const InputFile& file) { return LooksLikeRecording(file.bytes->window()); },
          [segments](InputFile file) {
            return std::make_unique<RecordingInput>(std::move(file.bytes), *segments);
          },
          [segments] { segments->Settle(); }};
}

}  // namespace qtree::formats

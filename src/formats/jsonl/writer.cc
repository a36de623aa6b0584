#include "formats/jsonl/writer.h"

#include <cstddef>

namespace qtree::formats {

void JsonlWriter::Start(Protocol protocol) { lines_.emplace(buffer_, protocol); }

void JsonlWriter::StartIndexed(Protocol protocol) {
  lines_.emplace(buffer_, protocol, /*all_indexed=*/true);
}

void JsonlWriter::Accept(std::span<const Event> events) {
  for (const Event& event : events) {
    lines_.value().Add(event, NameOf(event.source), value_texts);
    FlushIfFull();
  }
}

void JsonlWriter::NoteLost(std::uint64_t events) {
  lines_.value().NoteLost(events);
  FlushIfFull();
}

void JsonlWriter::MarkPartial() {
  if (lines_) lines_->MarkPartial();  // An input may fail before it has named its protocol.
}

void JsonlWriter::Flush() {
  if (lines_) lines_->EnsureHeader();
  file_.Write(buffer_);
  buffer_.clear();
}

void JsonlWriter::Close() {
  Flush();
  file_.Close();
}

void JsonlWriter::FlushIfFull() {
  constexpr std::size_t kFlushBytes = 56 << 10;
  if (buffer_.size() >= kFlushBytes) Flush();
}

}  // namespace qtree::formats

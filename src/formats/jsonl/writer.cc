#include "formats/jsonl/writer.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <utility>

#include "base/model.h"
#include "formats/event_parts.h"
#include "formats/jsonl/shape.h"
#include "io/text.h"

namespace qtree::formats {
namespace {

void AppendNumber(std::string& out, std::string_view before, std::uint64_t number) {
  std::array<char, 20> digits;
  out += before;
  out.append(digits.data(), std::to_chars(digits.begin(), digits.end(), number).ptr);
}

void AppendRound(std::string& out, std::string_view before, Round round) {
  out += before;
  AppendNumber(out, "[", round.major);
  AppendNumber(out, ",", round.minor);
  out += ']';
}

void AppendValue(std::string& out, std::uint64_t digest, const ValueTexts& texts) {
  out += R"(,"value":)";
  const auto text = texts.find(digest);
  if (text == texts.end()) return AppendNumber(out, "", digest);
  io::AppendJsonString(out, text->second);
}

}  // namespace

void AppendEventFields(std::string& out, const Event& event, std::string_view source,
                       Protocol protocol, const ValueTexts& texts) {
  const EventParts parts = EventParts::Of(event, protocol);
  const Shape shape = ShapeOf(parts.kind, protocol);
  const auto uses = [&](EventRecord::Field field) { return (shape.used() & field) != 0; };
  const bool whole_instance = parts.kind == Kind::kBase && parts.round == kLastRound;

  out.append(R"("op":")").append(Name(parts.kind)) += '"';
  if (!source.empty()) io::AppendJsonString(out.append(R"(,"source":)"), source);
  if (parts.group != 0) AppendNumber(out, R"(,"group":)", parts.group);
  if (parts.instance != 0 || whole_instance) AppendNumber(out, R"(,"instance":)", parts.instance);
  if (uses(EventRecord::kRound) && !whole_instance) AppendRound(out, R"(,"round":)", parts.round);
  if (uses(EventRecord::kParent) && event.parent == kUnknownParent) {
    out += R"(,"parent":"unknown")";
  } else if (uses(EventRecord::kParent)) {
    AppendRound(out, R"(,"parent":)", event.parent);
  }
  if (const auto after = event.after()) AppendRound(out, R"(,"after":)", *after);
  if (uses(EventRecord::kValue) && parts.has_value) {
    AppendValue(out, parts.value, texts);
  } else if ((shape.needed & EventRecord::kValue) != 0) {
    out += R"(,"value":null)";
  }
  if (const auto last = event.last()) AppendRound(out, R"(,"last":)", *last);
  if (uses(EventRecord::kLife)) AppendNumber(out, R"(,"life":)", event.life());
}

void JsonlWriter::Start(Protocol protocol) { protocol_ = protocol; }

void JsonlWriter::StartIndexed(Protocol protocol) {
  Start(protocol);
  all_indexed_ = true;
  UseVersion(kIndexedVersion);
}

void JsonlWriter::Accept(std::span<const Event> events) {
  for (const Event& event : events) {
    if (!internal::WhyInvalid(event, protocol_.value()).empty()) {
      NoteLost(1);
      continue;
    }
    UseVersion(VersionFor(event));
    buffer_ += '{';
    AppendEventFields(buffer_, event, NameOf(event.source), *protocol_, value_texts);
    EndLine();
  }
}

// One marked event makes its whole group indexed, so the group's others need no header of their
// own.
int JsonlWriter::VersionFor(const Event& event) {
  constexpr std::size_t kMaxIndexedGroups = std::size_t{1} << 17;
  if (all_indexed_) return kIndexedVersion;
  const bool marked = IsIndexed(event, protocol_.value());
  const bool known = indexed_groups_.contains(event.group);
  if (event.kind() == Kind::kReset) {
    indexed_groups_.erase(event.group);
  } else if (marked && !known && indexed_groups_.size() < kMaxIndexedGroups) {
    indexed_groups_.insert(event.group);
  }
  return marked || known ? kIndexedVersion : 1;
}

void JsonlWriter::UseVersion(int version) {
  if (!protocol_ || std::exchange(version_, version) == version) return;
  AppendNumber(buffer_, R"({"qtree":)", version);
  buffer_.append(R"(,"protocol":")").append(Name(*protocol_)) += "\"}\n";
}

void JsonlWriter::BeginNote() {
  const int version = std::max(version_, 1);
  UseVersion(version);
  AppendNumber(buffer_, R"({"qtree":)", version);
}

void JsonlWriter::NoteLost(std::uint64_t events) {
  if (events == 0) return;
  BeginNote();
  AppendNumber(buffer_, R"(,"lost":)", events);
  EndLine();
}

void JsonlWriter::MarkPartial() {
  if (std::exchange(partial_, true)) return;
  BeginNote();
  buffer_ += R"(,"partial":true)";
  EndLine();
}

void JsonlWriter::Flush() {
  if (version_ == 0) UseVersion(1);
  file_.Write(buffer_);
  buffer_.clear();
}

void JsonlWriter::Close() {
  Flush();
  file_.Close();
}

void JsonlWriter::EndLine() {
  constexpr std::size_t kFlushBytes = 56 << 10;
  buffer_ += "}\n";
  if (buffer_.size() >= kFlushBytes) Flush();
}

}  // namespace qtree::formats

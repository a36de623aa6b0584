#include "formats/jsonl/writer.h"

#include <array>
#include <charconv>

#include "base/model.h"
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

}  // namespace

void AppendEventFields(std::string& out, const Event& event, std::string_view source,
                       Protocol protocol) {
  const bool decree = internal::ModelOf(protocol) != internal::Model::kLog;
  const bool whole_instance = event.op == Op::kBase && event.round == kLastRound;
  const bool decision = decree && (event.op == Op::kApply || event.op == Op::kState);

  out.append(R"("op":")").append(Name(event.op)) += '"';
  if (!source.empty()) io::AppendJsonString(out.append(R"(,"source":)"), source);
  if (event.group != 0) AppendNumber(out, R"(,"group":)", event.group);
  if (event.instance != 0 || whole_instance) AppendNumber(out, R"(,"instance":)", event.instance);
  if (!whole_instance && !decision) AppendRound(out, R"(,"round":)", event.round);
  if (event.op == Op::kAdd) AppendRound(out, R"(,"parent":)", event.parent);
  if (event.has_value) {
    AppendNumber(out, R"(,"value":)", event.value);
  } else if (decision) {
    out += R"(,"value":null)";
  }
}

void JsonlWriter::Start(Protocol protocol) {
  protocol_ = protocol;
  buffer_.append(R"({"qtree":1,"protocol":")").append(Name(protocol)) += '"';
  EndLine();
}

void JsonlWriter::Accept(std::span<const Event> events) {
  for (const Event& event : events) {
    if (!internal::WhyInvalid(event, protocol_).empty()) {
      NoteLost(1);
      continue;
    }
    buffer_ += '{';
    AppendEventFields(buffer_, event, NameOf(event.source), protocol_);
    EndLine();
  }
}

void JsonlWriter::NoteLost(std::uint64_t events) {
  if (events == 0) return;
  AppendNumber(buffer_, R"({"qtree":1,"lost":)", events);
  EndLine();
}

void JsonlWriter::MarkPartial() {
  if (partial_) return;
  partial_ = true;
  buffer_ += R"({"qtree":1,"partial":true)";
  EndLine();
}

void JsonlWriter::Flush() {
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

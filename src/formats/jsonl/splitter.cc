#include "formats/jsonl/splitter.h"

#include <array>
#include <string>
#include <utility>

#include "formats/jsonl/record.h"
#include "io/byte_stream.h"
#include "io/text.h"

namespace qtree::formats {
namespace {

// The characters that matter when matching brackets.
constexpr std::array<bool, 256> kSignificant = [] {
  std::array<bool, 256> table = {};
  for (const char c : std::string_view("{}[]\"\\\n")) table[c] = true;
  return table;
}();

[[noreturn]] void RefuseUnfinished() {
  throw BadLine(
      "invalid JSON: the line ends before its object does; if a crash cut it short, remove it and "
      "pass --partial");
}

[[noreturn]] void RefuseOtherText(std::string_view text) {
  throw BadLine("expected a JSON object, found " +
                io::Quoted(text.substr(0, text.find_first_of("\r\n"))) +
                "; if the trace is mixed into a log, filter it first, as with: grep -oE "
                "'\\{.*\"(op|qtree)\".*\\}'");
}

}  // namespace

JsonSplitter::Piece JsonSplitter::Next(std::string_view text) {
  if (context_ == Context::kBadLine) {
    const std::size_t end = text.find('\n');
    if (end == std::string_view::npos) return {text.size(), false};
    context_ = Context::kLines;
    ++line_;
    return {end + 1, false};
  }
  if (scanned_bytes_ == 0) {
    line_ += std::exchange(object_lines_, 0);
    if (!text.starts_with('{') || context_ == Context::kZeros) return {SkipSeparators(text), false};
    if (context_ == Context::kBeforeArray) context_ = Context::kLines;
    if (std::exchange(after_return_, false)) ++line_;
  }
  const std::size_t bytes = MatchBrackets(text);
  return {bytes, bytes > 0};
}

void JsonSplitter::AbandonLine() {
  const std::uint64_t line = line_;
  *this = {};
  line_ = line;
  context_ = Context::kBadLine;
}

bool JsonSplitter::EndsTorn(std::string_view rest) const {
  // A crash leaves no line ending, so an object that is open across one is malformed.
  if (scanned_bytes_ > 0 && object_lines_ > 0) RefuseUnfinished();
  return !rest.empty() || context_ == Context::kInArray || context_ == Context::kZeros;
}

std::size_t JsonSplitter::SkipSeparators(std::string_view text) {
  // Byte-order marks turn up wherever files were concatenated.
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  constexpr std::string_view kNoBreakSpace = "\xc2\xa0";
  std::size_t at = 0;
  for (; at < text.size(); ++at) {
    const char c = text[at];
    const std::string_view rest = text.substr(at);
    if (c == '\0') {
      context_ = Context::kZeros;  // A file system can leave zeros at the end after a power cut.
    } else if (context_ == Context::kZeros) {
      if (at > 0) break;
      throw BadLine("zero bytes in the middle of the text; remove them and pass --partial");
    } else if (c == '{' || (rest.size() < 3 && kByteOrderMark.starts_with(rest)) ||
               rest == "\xc2") {
      break;
    } else if (c == '\n') {
      ++line_;
    } else if (rest.starts_with(kByteOrderMark) || rest.starts_with(kNoBreakSpace)) {
      at += (c == kByteOrderMark[0] ? kByteOrderMark : kNoBreakSpace).size() - 1;
    } else if (c == '[' && context_ == Context::kBeforeArray) {
      context_ = Context::kInArray;
    } else if (c == ']' && context_ == Context::kInArray) {
      context_ = Context::kBeforeArray;
    } else if (c != ' ' && c != '\t' && c != '\r' && c != ',') {
      if (at > 0) break;  // What comes before a fault is consumed first.
      RefuseOtherText(rest);
    }
    after_return_ = c == '\r';
  }
  return at;
}

// Returns the object's size, or 0 if it goes on past the text.
std::size_t JsonSplitter::MatchBrackets(std::string_view text) {
  const std::string_view allowed = text.substr(0, io::kMaxLineBytes);
  for (std::size_t at = scanned_bytes_; at < allowed.size(); ++at) {
    const char c = allowed[at];
    if (!kSignificant[static_cast<unsigned char>(c)] && !escaped_) continue;
    if (in_string_) {
      if (c == '\n') RefuseUnfinished();
      in_string_ = escaped_ || c != '"';
      escaped_ = !escaped_ && c == '\\';
    } else if (c == '"') {
      in_string_ = true;
    } else if (c == '\n') {
      ++object_lines_;
    } else if (c == '{' || c == '[') {
      // What is nested is indented, so this is the next event.
      if (c == '{' && at > 0 && allowed[at - 1] == '\n') RefuseUnfinished();
      if (++depth_ > kMaxJsonDepth) {
        throw BadLine("nesting is deeper than the limit of " + std::to_string(kMaxJsonDepth));
      }
    } else if ((c == '}' || c == ']') && --depth_ == 0) {
      scanned_bytes_ = 0;
      return at + 1;
    }
  }
  if (text.size() > io::kMaxLineBytes) {
    throw BadLine("the line is longer than the limit of 16 MiB; write a digest for a large value");
  }
  scanned_bytes_ = text.size();
  return 0;
}

}  // namespace qtree::formats

// The fast path: an event on one line, as programs write it.
//
// It takes lower-case keys in any order, plain digits, one space after a
// colon or comma, and unknown fields. It refuses nothing: any other line is left to JsonFields,
// which gives the same record for every line that is taken here.

#ifndef QTREE_FORMATS_JSONL_PLAIN_LINE_H_
#define QTREE_FORMATS_JSONL_PLAIN_LINE_H_

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>

#include "formats/jsonl/digit_word.h"
#include "formats/jsonl/json_string.h"
#include "formats/jsonl/record.h"
#include "formats/whole_number.h"
#include "io/text.h"
#include "qtree/event.h"

namespace qtree::formats {

class PlainLine {
 public:
  // For a line's strings that have escapes or are not ASCII. A line that needs more is not taken.
  using Scratch = std::array<char, 4096>;

  // Returns the start of the next line, or null. No rule matches a zero byte, so `text` needs only
  // to end in ByteStream's padding.
  static const char* Scan(const char* text, EventRecord& record, Scratch& scratch) {
    record.Clear();
    PlainLine line(text, scratch);
    return line.Object(record) ? line.next_ : nullptr;
  }

 private:
  PlainLine(const char* text, Scratch& scratch) : next_(text), scratch_(scratch) {}

  // Each pass takes the known keys that come in the usual order, so most lines need only one.
  bool Object(EventRecord& record) {
    using enum EventRecord::Field;
    bool failed = false;
    // False at the end of the object, or of the attempt.
    const auto more = [&](bool read, unsigned field) {
      failed = !read || record.Has(field);
      record.fields |= field;
      return !failed && Punctuation(',');
    };
    const auto null = [&](unsigned field) {
      record.nulls |= field;
      return Take("null");
    };
    if (!Take("{")) return false;
    while (true) {
      const char* const start = next_;
      if (Key("\"op\":") && !more(OpName(record.kind), kOp)) break;
      if (Key("\"source\":") && !more(Source(record.source), kSource)) break;
      if (Key("\"round\":") && !more(Pair(record.round), kRound)) break;
      if (Key("\"parent\":") && !more(Parent(record.parent) || null(kParent), kParent)) break;
      if (Key("\"value\":") && !more(Value(record) || null(kValue), kValue)) break;
      if (Key("\"group\":") && !more(Number(record.group), kGroup)) break;
      if (Key("\"instance\":") && !more(Number(record.instance), kInstance)) break;
      if (Key("\"after\":") && !more(Pair(record.after) || null(kAfter), kAfter)) break;
      if (Key("\"life\":") && !more(Number(record.life) || null(kLife), kLife)) break;
      if (Key("\"last\":") && !more(Pair(record.last) || null(kLast), kLast)) break;
      if (next_ == start && !more(UnknownKey() && Punctuation(':') && Ignored(), 0)) break;
    }
    return !failed && (Take("}\n") || Take("}\r\n")) && record.Has(kOp);
  }

  bool OpName(Kind& kind) {
    const auto is = [&](const auto& name, Kind match) {
      kind = match;
      return Take(name);
    };
    return is("\"add\"", Kind::kAdd) || is("\"commit\"", Kind::kCommit) ||
           is("\"apply\"", Kind::kApply) || is("\"ack\"", Kind::kAck) ||
           is("\"state\"", Kind::kState) || is("\"vote\"", Kind::kVote) ||
           is("\"lead\"", Kind::kLead) || is("\"base\"", Kind::kBase) ||
           is("\"snapshot\"", Kind::kSnapshot) || is("\"restart\"", Kind::kRestart) ||
           is("\"truncate\"", Kind::kTruncate) || is("\"reset\"", Kind::kReset);
  }

  bool Source(std::string_view& name) {
    if (*next_ == '"') return String(name) && io::IsTrimmed(name);
    const char* const first = next_;
    std::uint64_t number = 0;
    if (!Digits(number)) return false;
    name = {first, next_};
    return *first != '0' || name.size() == 1;
  }

  bool Value(EventRecord& record) {
    if (Number(record.value)) return true;
    const char* const first = next_;
    if (!String(record.value_text)) return false;
    // Zeros may pad a long number, and escapes may spell one.
    if (std::ranges::all_of(record.value_text, IsDigit) &&
        ParseWholeNumber(record.value_text).fault == WholeNumber::Fault::kNone) {
      next_ = first;
      return false;
    }
    record.value = Digest(record.value_text);
    return true;
  }

  bool Parent(Round& parent) {
    if (Pair(parent)) return true;
    if (!Take("\"unknown\"")) return false;
    parent = kUnknownParent;
    return true;
  }

  // Like Number and String, it takes nothing unless it succeeds.
  bool Pair(Round& round) {
    const char* const first = next_;
    round.minor = 0;
    if (!Take("[")) return Number(round.major);
    if (Number(round.major) && Punctuation(',') && Number(round.minor) && Take("]")) return true;
    next_ = first;
    return false;
  }

  bool Number(std::uint64_t& number) {
    const char* const first = next_;
    if (Digits(number)) [[likely]]
      return true;
    if (Take("\"") && Digits(number) && Take("\"")) return true;
    next_ = first;
    return false;
  }

  // Eight at a time, with few branches on how many there are, since digests vary in that.
  bool Digits(std::uint64_t& number) {
    DigitWord word(next_);
    if (word.has_fewer_than(2)) {
      if (word.has_fewer_than(1)) return false;
      number = *next_++ - '0';
      return true;
    }
    if (word.has_fewer_than(8)) {
      number = word.Leading();
      next_ += word.count();
      return true;
    }
    const char* last = next_;
    std::uint64_t sum = 0;
    for (; !word.has_fewer_than(8); word = DigitWord(last += 8)) {
      if (last == next_ + 16) return false;
      sum = sum * 100'000'000 + word.Whole();
    }
    if (__builtin_mul_overflow(sum, word.scale(), &sum) ||
        __builtin_add_overflow(sum, word.Leading(), &number)) {
      return false;
    }
    next_ = last + word.count();
    return true;
  }

  bool String(std::string_view& text) {
    if (*next_ != '"') return false;
    const char* const first = next_ + 1;
    const char* last = EndOfPlainText(first);
    if (*last == '"') {
      text = {first, last};
    } else {
      const auto [quote, size] = Unescape(first, scratch_);
      if (quote == nullptr) return false;
      text = {scratch_.data(), size};
      scratch_ = scratch_.subspan(size);
      last = quote;
    }
    next_ = last + 1;
    return true;
  }

  // One that cannot be a known key in another spelling.
  bool UnknownKey() {
    std::string_view key;
    if (!String(key) || !io::IsTrimmed(key)) return false;
    for (const std::string_view known : {"op", "source", "round", "value", "parent", "instance",
                                         "group", "after", "last", "life"}) {
      const auto alike = [](char any_case, char lower) { return (any_case | ' ') == lower; };
      if (std::equal(key.begin(), key.end(), known.begin(), known.end(), alike)) return false;
    }
    return true;
  }

  bool Ignored() {
    if (*next_ != '[' && *next_ != '{') return Scalar();
    const bool object = *next_++ == '{';
    do {
      std::string_view key;
      if ((object && !(String(key) && Punctuation(':'))) || !Scalar()) return false;
    } while (Punctuation(','));
    return object ? Take("}") : Take("]");
  }

  bool Scalar() {
    std::string_view text;
    if (String(text) || Take("true") || Take("false") || Take("null")) return true;
    std::uint64_t number = 0;
    Take("-");
    return Digits(number) && (!Take(".") || Digits(number));
  }

  template <std::size_t kSize>
  bool Take(const char (&literal)[kSize]) {
    if (std::memcmp(next_, literal, kSize - 1) != 0) return false;
    next_ += kSize - 1;
    return true;
  }

  template <std::size_t kSize>
  bool Key(const char (&literal)[kSize]) {
    if (!Take(literal)) return false;
    Take(" ");
    return true;
  }

  bool Punctuation(char mark) { return Key({mark, '\0'}); }

  const char* next_;
  std::span<char> scratch_;  // What is left of it.
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_PLAIN_LINE_H_

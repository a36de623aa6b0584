// The fast path: an event on one line, as programs write it.
//
// It takes lower-case keys in any order, strings without escapes, plain digits, one space after a
// colon or comma, and unknown fields. It refuses nothing: any other line is left to JsonFields,
// which gives the same record for every line that is taken here.

#ifndef QTREE_FORMATS_JSONL_PLAIN_LINE_H_
#define QTREE_FORMATS_JSONL_PLAIN_LINE_H_

#include <algorithm>
#include <bit>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "formats/jsonl/record.h"
#include "formats/whole_number.h"
#include "io/text.h"
#include "qtree/event.h"

namespace qtree::formats {

class PlainLine {
 public:
  // Returns the start of the next line, or null. No rule matches a zero byte, so `text` needs only
  // to end in ByteStream's padding.
  static const char* Scan(const char* text, EventRecord& record) {
    record.Clear();
    PlainLine line(text);
    return line.Object(record) ? line.next_ : nullptr;
  }

 private:
  explicit PlainLine(const char* text) : next_(text) {}

  bool Object(EventRecord& record) {
    if (!Take("{")) return false;
    do {
      const unsigned field = Member(record);
      if (field == kFailed || record.Has(field)) return false;
      record.fields |= field;
    } while (Punctuation(','));
    return (Take("}\n") || Take("}\r\n")) && record.Has(EventRecord::kOp);
  }

  // Returns the field that was read, or 0 for an unknown one.
  unsigned Member(EventRecord& record) {
    const auto field = [](bool read, unsigned which) { return read ? which : kFailed; };
    const auto nullable = [&](bool read, unsigned which) {
      if (read) return which;
      record.nulls |= which;
      return field(Take("null"), which);
    };
    if (Key("\"op\":")) return field(OpName(record.kind), EventRecord::kOp);
    if (Key("\"source\":")) return field(Source(record.source), EventRecord::kSource);
    if (Key("\"round\":")) return field(Pair(record.round), EventRecord::kRound);
    if (Key("\"value\":")) return nullable(Value(record), EventRecord::kValue);
    if (Key("\"parent\":")) return nullable(Parent(record.parent), EventRecord::kParent);
    if (Key("\"instance\":")) return field(Number(record.instance), EventRecord::kInstance);
    if (Key("\"group\":")) return field(Number(record.group), EventRecord::kGroup);
    if (Key("\"after\":")) return nullable(Pair(record.after), EventRecord::kAfter);
    if (Key("\"life\":")) return nullable(Number(record.life), EventRecord::kLife);
    if (Key("\"last\":")) return nullable(Pair(record.last), EventRecord::kLast);
    return field(UnknownKey() && Punctuation(':') && Ignored(), 0);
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
    // Zeros may pad a long number.
    if (std::memcmp(next_, "\"0", 2) == 0 || !String(record.value_text)) return false;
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
    const bool quoted = Take("\"");
    if (Digits(number) && (!quoted || Take("\""))) return true;
    next_ = first;
    return false;
  }

  bool Digits(std::uint64_t& number) {
    constexpr std::size_t kMaxDigits = 20;
    const char* last = next_;
    std::uint64_t sum = 0;
    for (; EightDigits(last, sum); last += 8) {
    }
    for (; IsDigit(*last); ++last) sum = sum * 10 + (*last - '0');
    const std::string_view digits(next_, last);
    if (digits.empty() || digits.size() > kMaxDigits) return false;
    // Twenty digits that start with 1 are at least 10^19, and far less if the sum has wrapped.
    constexpr std::uint64_t kTenToThe19 = 10'000'000'000'000'000'000U;
    if (digits.size() == kMaxDigits && (digits[0] != '1' || sum < kTenToThe19)) return false;
    number = sum;
    next_ = last;
    return true;
  }

  // Appends eight digits to `sum` at once, by joining neighbours into pairs, fours and an eight.
  static bool EightDigits(const char* text, std::uint64_t& sum) {
    if constexpr (std::endian::native != std::endian::little) return false;
    constexpr std::uint64_t kEachByte = 0x0101010101010101;
    std::uint64_t word = 0;
    std::memcpy(&word, text, sizeof word);
    word ^= '0' * kEachByte;
    if (((word | (word + 6 * kEachByte)) & (0xf0 * kEachByte)) != 0) return false;
    word = (word * 10 + (word >> 8)) & 0x00ff00ff00ff00ff;
    word = (word * 100 + (word >> 16)) & 0x0000ffff0000ffff;
    sum = sum * 100'000'000 + ((word * 10'000 + (word >> 32)) & 0xffffffff);
    return true;
  }

  bool String(std::string_view& text) {
    if (*next_ != '"') return false;
    const char* last = next_ + 1;
    unsigned bits = 0;
    for (; *last != '"'; ++last) {
      const auto byte = static_cast<unsigned char>(*last);
      if (byte < ' ' || byte == '\\') return false;
      bits |= byte;
    }
    text = {next_ + 1, last};
    if (bits >= 0x80 && !io::IsUtf8(text)) return false;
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

  static constexpr unsigned kFailed = ~0U;

  const char* next_;
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_PLAIN_LINE_H_

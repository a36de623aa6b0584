#include "formats/jsonl/fields.h"

#include <fmt/format.h>
#include <simdjson.h>

#include <algorithm>
#include <array>
#include <bit>
#include <optional>
#include <span>
#include <string>

#include "base/model.h"
#include "formats/whole_number.h"
#include "io/byte_stream.h"
#include "io/text.h"

namespace qtree::formats {
namespace {

namespace json = simdjson::ondemand;
using json::json_type;

static_assert(io::ByteStream::kPaddingBytes >= simdjson::SIMDJSON_PADDING);

// A JSON value that has been validated. Of an array or object, only the digest is kept.
struct Token {
  json_type type = json_type::null;
  std::string_view text = {};
  std::uint64_t digest = 0;
};

// An array keeps its first two elements too, since it may be a round.
struct Member {
  Token token;
  std::size_t size = 0;
  std::array<Token, 2> elements = {};
};

std::uint64_t Combine(std::uint64_t first, std::uint64_t second) {
  const std::array<std::uint64_t, 2> both = {first, second};
  return Digest(std::as_bytes(std::span(both)));
}

struct Digested {
  std::uint64_t digest = 0;
  std::string_view hashed_text = {};
};

Digested DigestOf(const Token& token) {
  if (token.type == json_type::array || token.type == json_type::object) return {token.digest};
  std::string_view text = token.text;
  const bool digits = std::all_of(text.begin(), text.end(), IsDigit);
  if (token.type == json_type::number || digits) {
    const WholeNumber number = ParseWholeNumber(text);
    if (number.fault == WholeNumber::Fault::kNone) return {number.value};
  }
  const std::size_t mark = text.find_last_of(".eE");
  if (token.type == json_type::number && mark != std::string_view::npos && text[mark] == '.') {
    const std::size_t last = text.find_last_not_of('0');  // -1.50 is -1.5, and -1.0 is -1.
    text = text.substr(0, last == mark ? mark : last + 1);
  }
  return {Digest(text), text};
}

bool IsJsonSpace(char c) { return c == ' ' || c == '\t' || c == '\r' || c == '\n'; }

// Not JSON, but Python writes these, and in a field that is ignored they do no harm.
bool IsNonFinite(std::string_view text) {
  return text == "NaN" || text == "Infinity" || text == "-Infinity";
}

// On-Demand validates only what it is asked for, so this visits everything. Only a value's arrays
// and objects need to be `hashed`.
Member Visit(json::value value, bool hashed) {
  std::string_view raw = value.raw_json_token();
  while (raw.size() > 1 && IsJsonSpace(raw.back())) raw.remove_suffix(1);
  if (IsNonFinite(raw)) return {{json_type::number, raw}};
  Member member = {{value.type()}};
  Token& token = member.token;
  if (token.type == json_type::string) {
    token.text = value.get_string();
  } else if (token.type == json_type::array) {
    token.text = "[...]";
    if (hashed) token.digest = Digest(token.text);
    for (json::value element : value.get_array()) {
      const Token inner = Visit(element, hashed).token;
      if (hashed) token.digest = Combine(token.digest, DigestOf(inner).digest);
      if (member.size < member.elements.size()) member.elements[member.size] = inner;
      ++member.size;
    }
  } else if (token.type == json_type::object) {
    token.text = "{...}";
    if (hashed) token.digest = Digest(token.text);
    for (json::field field : value.get_object()) {
      const std::string_view key = field.unescaped_key();
      const Token inner = Visit(field.value(), hashed).token;
      // A sum, because replicas may write one object's keys in different orders.
      if (hashed) token.digest += Combine(Digest(key), DigestOf(inner).digest);
    }
  } else {
    token.text = raw;
    if (!std::all_of(raw.begin(), raw.end(), IsDigit) && raw != "true" && raw != "false" &&
        raw != "null" && ParseWholeNumber(token.text).fault == WholeNumber::Fault::kNotANumber) {
      throw BadLine("invalid JSON near " + io::Quoted(token.text));
    }
  }
  return member;
}

std::uint64_t ToNumber(std::string_view key, const Token& token) {
  const WholeNumber number = ParseWholeNumber(io::Trimmed(token.text));
  if (number.fault == WholeNumber::Fault::kNone) return number.value;
  throw BadLine(fmt::format("\"{}\": {} {}", key, io::Quoted(token.text), Describe(number.fault)));
}

Round ToRound(std::string_view key, const Member& member) {
  if (member.token.type != json_type::array) return {ToNumber(key, member.token), 0};
  if (member.size != 2) {
    throw BadLine(fmt::format("\"{}\" must be a number or a pair such as [term, index], but has {}",
                              key, io::Counted(member.size, "element")));
  }
  return {ToNumber(key, member.elements[0]), ToNumber(key, member.elements[1])};
}

Round ToParent(const Member& member) {
  const Token& token = member.token;
  const bool unknown = token.type == json_type::string && io::Folded(token.text) == "unknown";
  return unknown ? kUnknownParent : ToRound("parent", member);
}

Digested ToValue(const Token& token) {
  if (token.type == json_type::number && IsNonFinite(token.text)) {
    throw BadLine(fmt::format("\"value\" is {}; write null if there is none", token.text));
  }
  return DigestOf(token);
}

Kind ToKind(const Token& token) {
  const std::string name = io::Folded(token.text);
  for (int kind = 0; kind < internal::kKindCount; ++kind) {
    if (name == Name(static_cast<Kind>(kind))) return static_cast<Kind>(kind);
  }
  std::string message = "unknown op " + io::Quoted(token.text);
  for (int kind = 0; kind < internal::kKindCount; ++kind) {
    message += kind == 0 ? "; use " : kind + 1 < internal::kKindCount ? ", " : " or ";
    message += Name(static_cast<Kind>(kind));
  }
  throw BadLine(message);
}

// Why each field in EventRecord::malformed is so.
using Faults = std::array<std::string, std::bit_width(unsigned{EventRecord::kLife})>;

// The members of one object that mean something in a trace.
class KnownMembers {
 public:
  // The first ten are in the order of EventRecord::Field.
  enum Key : std::uint8_t {
    kOp,
    kSource,
    kGroup,
    kInstance,
    kRound,
    kParent,
    kValue,
    kAfter,
    kLast,
    kLife,
    kQtree,
    kProtocol,
    kLost,
    kPartial,
    kEvent,
  };

  explicit KnownMembers(json::object object) {
    for (json::field field : object) {
      const std::string_view key = field.unescaped_key();
      std::size_t index = IndexOf(key);
      if (index == kKeys.size()) index = IndexOf(io::Folded(key));
      const Member member = Visit(field.value(), index == kValue);
      ++size_;
      if (index == kKeys.size()) continue;
      if (members_[index]) repeated_ |= 1U << index;
      members_[index] = member;
    }
  }

  [[nodiscard]] bool IsEvent() const { return members_[kOp].has_value(); }

  // `digits` holds a source that was given as a number.
  [[nodiscard]] EventRecord ToEvent(std::string& digits, Faults& faults) const {
    RefuseRepeats({kOp, kSource, kGroup, kInstance});
    EventRecord record;
    for (unsigned key = kOp; key <= kLife; ++key) {
      if (!members_[key]) continue;
      record.fields |= 1U << key;
      if (!Given(static_cast<Key>(key))) record.nulls |= 1U << key;
    }
    record.kind = ToKind(TokenOf(kOp));
    if (Given(kSource) && TokenOf(kSource).type == json_type::string) {
      record.source = io::Trimmed(TokenOf(kSource).text);
    } else if (Given(kSource)) {
      record.source = digits = std::to_string(NumberOf(kSource));
    }
    if (Given(kGroup)) record.group = NumberOf(kGroup);
    if (Given(kInstance)) record.instance = NumberOf(kInstance);

    const auto attempt = [&](Key key, const auto& read) {
      try {
        RefuseRepeats({key});
        if (Given(key)) read();
      } catch (const BadLine& bad) {
        record.malformed |= 1U << key;
        faults[key] = bad.what();
      }
    };
    attempt(kRound, [&] { record.round = RoundOf(kRound); });
    attempt(kParent, [&] { record.parent = ToParent(*members_[kParent]); });
    attempt(kAfter, [&] { record.after = RoundOf(kAfter); });
    attempt(kLast, [&] { record.last = RoundOf(kLast); });
    attempt(kLife, [&] { record.life = NumberOf(kLife); });
    attempt(kValue, [&] {
      const Digested value = ToValue(TokenOf(kValue));
      record.value = value.digest;
      record.value_text = value.hashed_text;
    });
    return record;
  }

  [[nodiscard]] HeaderRecord ToHeader() const {
    const bool marked = Given(kQtree) || (Given(kProtocol) && size_ == 1);
    if (!marked || Given(kRound) || Given(kParent) || Given(kValue)) RefuseWithoutOp();
    RefuseRepeats({kQtree, kProtocol, kLost, kPartial});
    HeaderRecord header;
    if (Given(kQtree)) header.version = NumberOf(kQtree);
    if (Given(kProtocol)) header.protocol = TokenOf(kProtocol).text;
    if (Given(kLost)) header.lost = NumberOf(kLost);
    if (Given(kPartial)) {
      const std::string answer = io::Folded(TokenOf(kPartial).text);
      if (answer != "true" && answer != "false") throw BadLine("\"partial\" must be true or false");
      header.partial = answer == "true";
    }
    return header;
  }

 private:
  static constexpr std::array<std::string_view, 15> kKeys = {
      "op",   "source", "group", "instance", "round", "parent",  "value", "after",
      "last", "life",   "qtree", "protocol", "lost",  "partial", "event"};

  static std::size_t IndexOf(std::string_view key) {
    return std::find(kKeys.begin(), kKeys.end(), key) - kKeys.begin();
  }

  [[nodiscard]] bool Given(Key key) const {
    return members_[key] && TokenOf(key).type != json_type::null;
  }
  [[nodiscard]] const Token& TokenOf(Key key) const { return members_[key]->token; }
  [[nodiscard]] Round RoundOf(Key key) const { return ToRound(kKeys[key], *members_[key]); }
  [[nodiscard]] std::uint64_t NumberOf(Key key) const { return ToNumber(kKeys[key], TokenOf(key)); }

  void RefuseRepeats(std::initializer_list<Key> keys) const {
    for (const Key key : keys) {
      if ((repeated_ >> key & 1) != 0)
        throw BadLine(fmt::format("\"{}\" is given twice", kKeys[key]));
    }
  }

  [[noreturn]] void RefuseWithoutOp() const {
    if (Given(kEvent) && TokenOf(kEvent).type == json_type::object) {
      throw BadLine("the object has no \"op\"; for an etcd state trace, pass --input etcd-trace");
    }
    throw BadLine(
        "the object has no \"op\"; if the trace is mixed into a log, filter it first, as with: "
        "grep -E '\"(op|qtree)\"'");
  }

  std::array<std::optional<Member>, kKeys.size()> members_;
  std::size_t size_ = 0;
  unsigned repeated_ = 0;  // A bit for each key.
};

}  // namespace

class JsonFields::Impl {
 public:
  std::variant<EventRecord, HeaderRecord> Parse(std::string_view object) {
    // The parser's memory is several times its longest line.
    constexpr std::size_t kKeptCapacityBytes = 16 << 10;
    if (parser_.capacity() > std::max(kKeptCapacityBytes, 4 * object.size())) {
      parser_ = json::parser();
    }
    json::document document =
        parser_.iterate(object, object.size() + io::ByteStream::kPaddingBytes);
    const KnownMembers members(document.get_object());
    if (members.IsEvent()) return members.ToEvent(source_digits_, faults_);
    return members.ToHeader();
  }

  [[nodiscard]] const Faults& faults() const { return faults_; }

 private:
  json::parser parser_;
  std::string source_digits_;
  Faults faults_;
};

JsonFields::JsonFields() : impl_(std::make_unique<Impl>()) {}

JsonFields::~JsonFields() = default;

void JsonFields::Refuse(unsigned malformed) const {
  throw BadLine(impl_->faults()[std::countr_zero(malformed)]);
}

std::variant<EventRecord, HeaderRecord> JsonFields::Parse(std::string_view object) {
  try {
    return impl_->Parse(object);
  } catch (const simdjson::simdjson_error& error) {
    switch (error.error()) {
      case simdjson::UTF8_ERROR:
        throw BadLine(
            "the text is not UTF-8; convert it from its encoding, as with: iconv -f "
            "WINDOWS-1252 -t UTF-8");
      case simdjson::UNESCAPED_CHARS:
      case simdjson::STRING_ERROR:
        throw BadLine("invalid JSON: a string holds a control character or a bad escape");
      case simdjson::MEMALLOC:
        throw std::bad_alloc();
      default:
        throw BadLine("invalid JSON: a comma, colon, bracket or double quote is out of place in " +
                      io::Quoted(object));
    }
  }
}

}  // namespace qtree::formats

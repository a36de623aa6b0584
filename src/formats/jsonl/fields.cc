#include "formats/jsonl/fields.h"

#include <fmt/format.h>
#include <simdjson.h>

#include <algorithm>
#include <array>
#include <bit>
#include <optional>
#include <string>

#include "base/model.h"
#include "formats/event_parts.h"
#include "formats/jsonl/details.h"
#include "formats/jsonl/tokens.h"
#include "io/byte_stream.h"
#include "io/text.h"

namespace qtree::formats {
namespace {

static_assert(io::ByteStream::kPaddingBytes >= simdjson::SIMDJSON_PADDING);

Round ToParent(const Member& member) {
  const Token& token = member.token;
  const bool unknown = token.type == json_type::string && io::Folded(token.text) == "unknown";
  return unknown ? kUnknownParent : ToRound("parent", member);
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
    if (Given(kPartial)) header.partial = ToBool(kKeys[kPartial], TokenOf(kPartial));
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
  AnyRecord Parse(std::string_view object) {
    // The parser's memory is several times its longest line.
    constexpr std::size_t kKeptCapacityBytes = 16 << 10;
    if (parser_.capacity() > std::max(kKeptCapacityBytes, 4 * object.size())) {
      parser_ = json::parser();
    }
    json::document document =
        parser_.iterate(object, object.size() + io::ByteStream::kPaddingBytes);
    const KnownMembers members(document.get_object());
    if (!members.IsEvent()) return members.ToHeader();
    EventRecord record = members.ToEvent(source_, faults_);
    if (!HasDetails(record.kind)) return record;
    // A second pass spares the other ops these fields. It overwrites the parser's strings.
    record.source = source_ = std::string(record.source);
    record.value_text = {};
    document.rewind();
    return ReadDetails(record, document.get_object());
  }

  [[nodiscard]] const Faults& faults() const { return faults_; }

 private:
  json::parser parser_;
  std::string source_;
  Faults faults_;
};

JsonFields::JsonFields() : impl_(std::make_unique<Impl>()) {}

JsonFields::~JsonFields() = default;

void JsonFields::Refuse(unsigned malformed) const {
  throw BadLine(impl_->faults()[std::countr_zero(malformed)]);
}

AnyRecord JsonFields::Parse(std::string_view object) {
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

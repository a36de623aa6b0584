// The fields of one JSON object in a trace: an event or a header.

#ifndef QTREE_FORMATS_JSONL_RECORD_H_
#define QTREE_FORMATS_JSONL_RECORD_H_

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string_view>
#include <variant>

#include "base/kinds.h"
#include "base/trace_lines.h"
#include "qtree/event.h"

namespace qtree::formats {

using internal::kIndexedVersion;
using internal::Shape;
using internal::ShapeOf;

// Why a line is refused. Whoever catches it adds the file and the line.
class BadLine : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// An event's fields as written. Which of them count depends on its op and on the protocol.
struct EventRecord : internal::TraceFields {
  [[nodiscard]] bool Has(unsigned any_of) const { return (fields & any_of) != 0; }
  [[nodiscard]] bool Gives(Field field) const { return (fields & ~nulls & field) != 0; }

  // For the next line. It leaves the members that are read only if their field is given.
  void Clear() {
    fields = nulls = malformed = 0;
    source = value_text = {};
    group = instance = 0;
  }

  friend bool operator==(const EventRecord&, const EventRecord&) = default;

  unsigned fields = 0;
  unsigned nulls = 0;
  unsigned malformed = 0;  // Harmless, unless the op uses the field.
  Kind kind = Kind::kAdd;
  std::string_view source;
  std::uint64_t group = 0;
  std::uint64_t instance = 0;
  Round round;
  Round parent;
  Round after;
  Round last;
  std::uint64_t life = 0;
  std::uint64_t value = 0;
  std::string_view value_text;  // What was hashed, if `value` is the digest of a text.
};

// A quorum, a change of members or a reply.
struct DetailedRecord {
  EventRecord common;
  Event details;                       // It holds only the fields that no other op has.
  std::optional<Event> outgoing = {};  // The same for a joint quorum's second set.
};

struct HeaderRecord {
  std::uint64_t version = 1;
  std::optional<std::string_view> protocol;
  std::optional<std::uint64_t> lost;
  std::optional<bool> partial;
};

using AnyRecord = std::variant<EventRecord, DetailedRecord, HeaderRecord>;

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_RECORD_H_

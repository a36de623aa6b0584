// The fields of one JSON object in a trace: an event or a header.

#ifndef QTREE_FORMATS_JSONL_RECORD_H_
#define QTREE_FORMATS_JSONL_RECORD_H_

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string_view>

#include "qtree/event.h"

namespace qtree::formats {

// Why a line is refused. Whoever catches it adds the file and the line.
class BadLine : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct EventRecord {
  enum Field : unsigned {
    kOp = 1 << 0,
    kSource = 1 << 1,
    kGroup = 1 << 2,
    kInstance = 1 << 3,
    kRound = 1 << 4,
    kParent = 1 << 5,
    kValue = 1 << 6,
  };

  [[nodiscard]] bool Has(unsigned any_of) const { return (fields & any_of) != 0; }

  friend bool operator==(const EventRecord&, const EventRecord&) = default;

  unsigned fields = 0;
  Op op = Op::kAdd;
  bool has_value = false;  // "value":null is a field without a value.
  std::string_view source;
  std::uint64_t group = 0;
  std::uint64_t instance = 0;
  Round round;
  Round parent;
  std::uint64_t value = 0;
};

struct HeaderRecord {
  std::optional<std::string_view> protocol;
  std::uint64_t lost = 0;
  bool partial = false;
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_RECORD_H_

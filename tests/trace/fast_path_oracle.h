// Holds the fast path to the general one.

#ifndef QTREE_TESTS_TRACE_FAST_PATH_ORACLE_H_
#define QTREE_TESTS_TRACE_FAST_PATH_ORACLE_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <variant>

#include "trace/byte_stream.h"
#include "trace/json_fields.h"
#include "trace/json_splitter.h"
#include "trace/plain_line.h"

namespace qtree::trace {

enum class FastPath : std::uint8_t { kDeclines, kAgrees, kDisagrees };

inline FastPath TryFastPath(std::string_view line) {
  const std::string padded = std::string(line) + '\n' + std::string(ByteStream::kPaddingBytes, 0);
  EventRecord fast;
  if (PlainLine::Scan(padded.data(), fast) == nullptr) return FastPath::kDeclines;
  try {
    JsonFields fields;
    const auto general = fields.Parse({padded.data(), JsonSplitter().Next(padded).bytes});
    const auto* event = std::get_if<EventRecord>(&general);
    return event != nullptr && *event == fast ? FastPath::kAgrees : FastPath::kDisagrees;
  } catch (const BadLine&) {
    return FastPath::kDisagrees;
  }
}

}  // namespace qtree::trace

#endif  // QTREE_TESTS_TRACE_FAST_PATH_ORACLE_H_

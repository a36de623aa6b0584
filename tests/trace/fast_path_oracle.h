// Holds the fast path to the general one.

#ifndef QTREE_TESTS_TRACE_FAST_PATH_ORACLE_H_
#define QTREE_TESTS_TRACE_FAST_PATH_ORACLE_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <variant>

#include "formats/jsonl/fields.h"
#include "formats/jsonl/plain_line.h"
#include "formats/jsonl/splitter.h"
#include "io/byte_stream.h"

namespace qtree::trace {

enum class FastPath : std::uint8_t { kDeclines, kAgrees, kDisagrees };

inline FastPath TryFastPath(std::string_view line) {
  const std::string padded =
      std::string(line) + '\n' + std::string(io::ByteStream::kPaddingBytes, 0);
  formats::EventRecord fast;
  formats::PlainLine::Scratch scratch;
  if (formats::PlainLine::Scan(padded.data(), fast, scratch) == nullptr) return FastPath::kDeclines;
  try {
    formats::JsonFields fields;
    const auto general = fields.Parse({padded.data(), formats::JsonSplitter().Next(padded).bytes});
    const auto* event = std::get_if<formats::EventRecord>(&general);
    return event != nullptr && *event == fast ? FastPath::kAgrees : FastPath::kDisagrees;
  } catch (const formats::BadLine&) {
    return FastPath::kDisagrees;
  }
}

}  // namespace qtree::trace

#endif  // QTREE_TESTS_TRACE_FAST_PATH_ORACLE_H_

// Reads a JSON Lines trace.

#ifndef QTREE_TRACE_JSONL_INPUT_H_
#define QTREE_TRACE_JSONL_INPUT_H_

#include <cstddef>
#include <memory>

#include "trace/byte_stream.h"
#include "trace/input.h"

namespace qtree::trace {

// A header that comes after the first event is found if it starts within `look_ahead_bytes`.
std::unique_ptr<Input> OpenJsonl(std::unique_ptr<ByteStream> bytes, std::size_t look_ahead_bytes);

}  // namespace qtree::trace

#endif  // QTREE_TRACE_JSONL_INPUT_H_

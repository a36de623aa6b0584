// Reads a binary recording. An event's "line" is its number in the file.

#ifndef QTREE_TRACE_RECORDING_INPUT_H_
#define QTREE_TRACE_RECORDING_INPUT_H_

#include <memory>
#include <string_view>

#include "trace/byte_stream.h"
#include "trace/input.h"
#include "trace/segment_ledger.h"

namespace qtree::trace {

bool LooksLikeRecording(std::string_view head);

std::unique_ptr<Input> OpenRecording(std::unique_ptr<ByteStream> bytes, SegmentLedger& ledger);

}  // namespace qtree::trace

#endif  // QTREE_TRACE_RECORDING_INPUT_H_

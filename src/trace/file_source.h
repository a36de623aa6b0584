// The bytes of a file, a pipe or standard input.

#ifndef QTREE_TRACE_FILE_SOURCE_H_
#define QTREE_TRACE_FILE_SOURCE_H_

#include <memory>
#include <string>

#include "trace/byte_stream.h"

namespace qtree::trace {

// Never blocks, not even for a named pipe with no writer yet. A read from a quiet pipe gives up
// after a tenth of a second. Throws InputError.
std::unique_ptr<ByteSource> OpenFileSource(const std::string& path, bool follow);

}  // namespace qtree::trace

#endif  // QTREE_TRACE_FILE_SOURCE_H_

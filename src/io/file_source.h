// The bytes of a file, a pipe or standard input.

#ifndef QTREE_IO_FILE_SOURCE_H_
#define QTREE_IO_FILE_SOURCE_H_

#include <memory>
#include <string>

#include "io/byte_stream.h"

namespace qtree::io {

// Never blocks, not even for a named pipe with no writer yet. A read from a quiet pipe gives up
// after a tenth of a second. With `read_ahead`, a large file that is not followed gets a
// ReadAhead. Throws InputError.
std::unique_ptr<ByteSource> OpenFileSource(const std::string& path, bool follow,
                                           bool read_ahead = false);

}  // namespace qtree::io

#endif  // QTREE_IO_FILE_SOURCE_H_

// The bytes of a file, a pipe or standard input.

#ifndef QTREE_IO_FILE_SOURCE_H_
#define QTREE_IO_FILE_SOURCE_H_

#include <memory>
#include <string>

#include "io/byte_stream.h"

namespace qtree::io {

// Never blocks, not even for a named pipe with no writer yet. A read from a quiet pipe gives up
// after a tenth of a second. Throws InputError.
std::unique_ptr<ByteSource> OpenFileSource(const std::string& path, bool follow);

}  // namespace qtree::io

#endif  // QTREE_IO_FILE_SOURCE_H_

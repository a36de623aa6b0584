// Undoes gzip, zstd, UTF-16 and UTF-32, which are recognised by content rather than by name.

#ifndef QTREE_IO_DECODERS_H_
#define QTREE_IO_DECODERS_H_

#include <cstddef>
#include <functional>
#include <memory>
#include <string>

#include "io/byte_stream.h"

namespace qtree::io {

struct DecodeOptions {
  std::string name;  // For messages.
  std::size_t buffer_bytes = 0;
  std::size_t zstd_window_bytes = 0;
  // Asked when the stream is idle before its first line. False makes do with what has come.
  std::function<bool()> keep_waiting;
};

// The result's window holds the first line, or its first 4 KiB. Throws InputError, also for an
// archive or a compression that is known but not supported.
std::unique_ptr<ByteStream> Decoded(std::unique_ptr<ByteStream> stream,
                                    const DecodeOptions& options);

}  // namespace qtree::io

#endif  // QTREE_IO_DECODERS_H_

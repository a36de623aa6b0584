// A window that slides over a file's bytes, after any gzip, zstd or UTF-16 has been undone.

#ifndef QTREE_IO_BYTE_STREAM_H_
#define QTREE_IO_BYTE_STREAM_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace qtree::io {

inline constexpr std::size_t kMaxLineBytes = std::size_t{16} << 20;

// What came of an attempt to read.
enum class Flow : std::uint8_t {
  kMore,  // It made progress.
  kIdle,  // Nothing has arrived yet, from a pipe or a followed file. Try again later.
  kEnd,
};

// A file, or a decoder of another stream. Throws InputError.
class ByteSource {
 public:
  struct Result {
    Flow flow = Flow::kEnd;
    std::size_t bytes = 0;
  };

  virtual ~ByteSource() = default;

  virtual Result Read(std::span<char> out) = 0;
  // The end came in the middle of a compressed frame or of a character.
  [[nodiscard]] virtual bool cut_short() const = 0;
  // Of the file on disk, from 0 to 1. Negative for a pipe.
  [[nodiscard]] virtual double fraction_read() const = 0;
};

class ByteStream {
 public:
  // This many zero bytes follow the window, so that a parser may read past its end.
  static constexpr std::size_t kPaddingBytes = 64;

  ByteStream(std::unique_ptr<ByteSource> source, std::size_t buffer_bytes);

  // Read and not yet consumed. Valid until the next Fill.
  [[nodiscard]] std::string_view window() const { return {buffer_.data() + begin_, end_ - begin_}; }
  void Consume(std::size_t bytes) { begin_ += bytes; }

  // Extends the window. A full buffer grows, so the caller must limit what it leaves unconsumed.
  Flow Fill();

  // Consumes a line and gives it without its line ending, valid until the next call. The last line
  // need not have one; ended() is true for it then. Throws std::length_error past kMaxLineBytes.
  Flow NextLine(std::string_view& line);

  // Nothing follows the window.
  [[nodiscard]] bool ended() const { return ended_; }
  [[nodiscard]] bool cut_short() const { return source_->cut_short(); }
  [[nodiscard]] double fraction_read() const { return source_->fraction_read(); }

 private:
  std::unique_ptr<ByteSource> source_;
  std::size_t read_bytes_;
  std::vector<char> buffer_;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
  std::size_t searched_bytes_ = 0;  // Of the window, by NextLine.
  bool ended_ = false;
};

}  // namespace qtree::io

#endif  // QTREE_IO_BYTE_STREAM_H_

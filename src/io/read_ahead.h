// Reads a regular file on a thread of its own. The kernel takes about as long to copy a trace out
// of its cache as a parser takes to read it.

#ifndef QTREE_IO_READ_AHEAD_H_
#define QTREE_IO_READ_AHEAD_H_

#include <sys/types.h>

#include <array>
#include <condition_variable>
#include <cstddef>
#include <memory>
#include <mutex>
#include <span>
#include <thread>

namespace qtree::io {

class ReadAhead {
 public:
  static constexpr std::size_t kBufferBytes = std::size_t{2} << 20;

  // The descriptor must outlive this. Throws std::system_error if no thread can be had.
  explicit ReadAhead(int descriptor);
  ReadAhead(const ReadAhead&) = delete;
  ReadAhead& operator=(const ReadAhead&) = delete;
  ~ReadAhead();

  // As read(2), with errno. After the end or an error, it gives the same again.
  ssize_t Read(std::span<char> out);

 private:
  static constexpr std::size_t kChunks = 4;

  struct Chunk {
    std::array<char, kBufferBytes / kChunks> bytes;
    ssize_t size;
    int error;
  };

  void FillChunks(int descriptor);

  // The thread may write to chunk `filled_` while it is less than kChunks ahead of `emptied_`.
  std::unique_ptr<std::array<Chunk, kChunks>> chunks_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::size_t filled_ = 0;
  std::size_t emptied_ = 0;
  bool stopping_ = false;

  std::size_t taken_bytes_ = 0;  // Of chunk `emptied_`.
  std::thread thread_;
};

}  // namespace qtree::io

#endif  // QTREE_IO_READ_AHEAD_H_

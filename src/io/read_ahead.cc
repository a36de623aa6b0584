#include "io/read_ahead.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

namespace qtree::io {

ReadAhead::ReadAhead(int descriptor)
    : chunks_(std::make_unique_for_overwrite<std::array<Chunk, kChunks>>()),
      thread_([this, descriptor] { FillChunks(descriptor); }) {}

ReadAhead::~ReadAhead() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_one();
  thread_.join();
}

ssize_t ReadAhead::Read(std::span<char> out) {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [this] { return filled_ > emptied_; });
  lock.unlock();
  const Chunk& chunk = (*chunks_)[emptied_ % kChunks];
  if (chunk.size <= 0) {
    errno = chunk.error;
    return chunk.size;
  }
  const std::size_t bytes = std::min(out.size(), chunk.size - taken_bytes_);
  std::memcpy(out.data(), chunk.bytes.data() + taken_bytes_, bytes);
  taken_bytes_ += bytes;
  if (taken_bytes_ == static_cast<std::size_t>(chunk.size)) {
    taken_bytes_ = 0;
    lock.lock();
    ++emptied_;
    lock.unlock();
    changed_.notify_one();
  }
  return static_cast<ssize_t>(bytes);
}

void ReadAhead::FillChunks(int descriptor) {
  for (bool more = true; more;) {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [this] { return stopping_ || filled_ < emptied_ + kChunks; });
    if (stopping_) return;
    lock.unlock();
    Chunk& chunk = (*chunks_)[filled_ % kChunks];
    do {
      chunk.size = read(descriptor, chunk.bytes.data(), chunk.bytes.size());
      chunk.error = errno;
    } while (chunk.size < 0 && (chunk.error == EINTR || chunk.error == EAGAIN));
    more = chunk.size > 0;
    lock.lock();
    ++filled_;
    lock.unlock();
    changed_.notify_one();
  }
}

}  // namespace qtree::io

// Writes to a descriptor in the background, so that a reader who stalls holds up nothing.

#ifndef QTREE_LIVE_OUTPUT_QUEUE_H_
#define QTREE_LIVE_OUTPUT_QUEUE_H_

#include <atomic>
#include <cstddef>
#include <memory>
#include <string_view>
#include <system_error>

#include "io/background.h"

namespace qtree::live {

class OutputQueue {
 public:
  static constexpr std::size_t kCapacityBytes = std::size_t{16} << 20;

  explicit OutputQueue(int descriptor) : descriptor_(descriptor) {}

  // False if the text was dropped, because the queue is full.
  bool Offer(std::string_view text);
  // For last words, which may go over the capacity.
  void Post(std::string_view text);

  // False if the reader has stalled.
  bool Flush() { return background_.Flush(); }
  [[nodiscard]] bool idle() const { return background_.idle(); }
  // Of the last write.
  [[nodiscard]] std::error_code error() const { return {*error_, std::generic_category()}; }

 private:
  const int descriptor_;
  const std::shared_ptr<std::atomic<int>> error_ = std::make_shared<std::atomic<int>>(0);
  io::Background background_;
};

}  // namespace qtree::live

#endif  // QTREE_LIVE_OUTPUT_QUEUE_H_

// Writes to a descriptor from a thread of its own, so that a reader who stalls holds up nothing.

#ifndef QTREE_LIVE_SPOOL_H_
#define QTREE_LIVE_SPOOL_H_

#include <chrono>
#include <cstddef>
#include <memory>
#include <string>
#include <system_error>

namespace qtree::live {

class Spool {
 public:
  static constexpr std::size_t kCapacityBytes = std::size_t{16} << 20;
  static constexpr std::chrono::seconds kPatience{5};

  explicit Spool(int descriptor);
  Spool(const Spool&) = delete;
  Spool& operator=(const Spool&) = delete;
  // Flushes. A thread that is stuck is left behind.
  ~Spool();

  // False if the text was dropped, because the spool is full.
  bool Offer(std::string text);
  // For last words, which may go over the capacity.
  void Post(std::string text);

  // False once a write has taken kPatience.
  bool Flush();
  // Of the last text that is done with.
  [[nodiscard]] std::error_code error() const;

 private:
  struct Shared;
  const std::shared_ptr<Shared> shared_;
};

}  // namespace qtree::live

#endif  // QTREE_LIVE_SPOOL_H_

// Packs a file and a line into Event::position, and finds them again.

#ifndef QTREE_TRACE_LOCATOR_H_
#define QTREE_TRACE_LOCATOR_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "qtree/event.h"

namespace qtree::trace {

struct Location {
  std::string file;        // As the user wrote it.
  std::uint64_t line = 0;  // From 1. A binary format counts events or records.
};

class Locator {
 public:
  // Positions ascend in the order of reading when files are read one after another. Otherwise the
  // files take turns, so that positions sort by line.
  enum class Order : std::uint8_t { kInterleaved, kOneAfterAnother };

  Locator() = default;
  Locator(std::vector<std::string> files, Order order);

  // Rewrites the line in each event's position. One that is 0 or does not fit becomes 0: nowhere.
  void Pack(std::size_t file, std::span<Event> events);

  [[nodiscard]] std::optional<Location> Find(std::uint64_t position) const;
  // "run.jsonl:5", safe for a terminal, or empty. Suits qtree::Explain.
  [[nodiscard]] std::string Describe(std::uint64_t position) const;

 private:
  std::vector<std::string> files_;
  Order order_ = Order::kInterleaved;
  // For kOneAfterAnother: the last position before each file that has begun, and the last of all.
  std::vector<std::uint64_t> offsets_;
  std::uint64_t last_position_ = 0;
};

}  // namespace qtree::trace

#endif  // QTREE_TRACE_LOCATOR_H_

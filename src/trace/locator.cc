#include "trace/locator.h"

#include <algorithm>
#include <utility>

#include "base/text.h"
#include "io/text.h"

namespace qtree::trace {

Locator::Locator(std::vector<std::string> files, Order order)
    : files_(std::move(files)), order_(order) {}

void Locator::Pack(std::size_t file, std::span<Event> events) {
  if (files_.size() == 1) return;  // The line is the position.
  const bool interleaved = order_ == Order::kInterleaved;
  if (!interleaved) offsets_.resize(file + 1, last_position_);
  for (Event& event : events) {
    const std::uint64_t line = event.position;
    std::uint64_t position =
        interleaved ? (line - 1) * files_.size() + file + 1 : offsets_[file] + line;
    if (line == 0 || position > kMaxPosition) position = 0;
    event.position = position & kMaxPosition;
    last_position_ = std::max(last_position_, position);
  }
}

std::optional<Location> Locator::Find(std::uint64_t position) const {
  if (position == 0 || files_.empty()) return std::nullopt;
  if (order_ == Order::kInterleaved || offsets_.empty()) {
    return Location{files_[(position - 1) % files_.size()], (position - 1) / files_.size() + 1};
  }
  const auto offset = std::lower_bound(offsets_.begin(), offsets_.end(), position) - 1;
  return Location{files_[offset - offsets_.begin()], position - *offset};
}

std::string Locator::Describe(std::uint64_t position) const {
  const std::optional<Location> location = Find(position);
  return location ? internal::Printable(location->file) + ":" + std::to_string(location->line)
                  : std::string();
}

}  // namespace qtree::trace

#include "live/status/editions.h"

#include <algorithm>
#include <charconv>
#include <random>
#include <utility>

namespace qtree::live {

std::optional<Editions::Cursor> Editions::ParseCursor(std::string_view text) {
  Cursor cursor = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), cursor);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return cursor;
}

Editions::Editions() : run_(std::random_device()() | 1), next_(Cursor{run_} << 32) {}

Editions::News Editions::Since(Cursor cursor) {
  const std::lock_guard lock(mutex_);
  is_wanted_ = true;
  News news = {"", next_};
  if (RunOf(cursor) != run_ || cursor > next_) return news;
  for (std::size_t left = std::min<Cursor>(next_ - cursor, kept_.size()); left > 0; --left) {
    news.bulletins += kept_[kept_.size() - left];
  }
  return news;
}

bool Editions::is_wanted() const {
  const std::lock_guard lock(mutex_);
  return is_wanted_;
}

void Editions::Add(std::string bundle) {
  const std::lock_guard lock(mutex_);
  if (kept_.size() == kMaxKept) kept_.pop_front();
  kept_.push_back(std::move(bundle));
  ++next_;
  is_wanted_ = false;
}

}  // namespace qtree::live

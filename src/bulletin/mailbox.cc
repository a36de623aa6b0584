#include "bulletin/mailbox.h"

#include <algorithm>
#include <array>
#include <bit>
#include <chrono>
#include <span>
#include <utility>

#include "base/wire.h"

namespace qtree::bulletin {

namespace {

std::uint32_t NewSender(const void* mailbox) {
  const std::array<std::uint64_t, 2> words = {
      std::bit_cast<std::uintptr_t>(mailbox),
      static_cast<std::uint64_t>(std::chrono::steady_clock::now().time_since_epoch().count())};
  return static_cast<std::uint32_t>(Digest(std::as_bytes(std::span(words))));
}

bool IsWhole(std::string_view bundle, Protocol protocol) {
  try {
    while (Read(bundle).heading.protocol == protocol) {
      if (bundle.empty()) return true;
    }
    return false;
  } catch (const wire::Damaged&) {
    return false;
  }
}

}  // namespace

Mailbox::Mailbox(Protocol protocol, std::size_t inbox_bytes)
    : protocol_(protocol), inbox_bytes_(inbox_bytes), sender_(NewSender(this)) {}

std::string Mailbox::Take(std::uint64_t group) {
  const std::lock_guard lock(mutex_);
  errands_.asked.insert(group);
  const auto entry = shelf_.find(group);
  return entry == shelf_.end() ? Blank(group) : Send(entry);
}

std::string Mailbox::TakeBundle(std::size_t max_bytes) {
  AskForBundle(max_bytes);
  max_bytes = std::min(max_bytes, kMaxBundleBytes);
  std::string bundle;
  std::set<std::uint64_t> included;
  const std::lock_guard lock(mutex_);
  const auto include = [&](Shelf::iterator entry) {
    if (included.contains(entry->first)) return true;
    if (bundle.size() + entry->second.bulletin.size() > max_bytes) return false;
    included.insert(entry->first);
    bundle += Send(entry);
    return true;
  };
  const auto include_in_turn = [&] {
    for (std::size_t left = shelf_.size(); left > 0; --left) {
      auto entry = shelf_.lower_bound(next_in_turn_);
      if (entry == shelf_.end()) entry = shelf_.begin();
      if (!include(entry)) return;
      next_in_turn_ = entry->first + 1;
    }
  };
  if (++bundles_ % kFairBundles == 0) include_in_turn();
  while (!news_.empty() && include(shelf_.find(news_.begin()->second))) {
  }
  include_in_turn();
  if (std::string blank = Blank(0); bundle.empty() && blank.size() <= max_bytes) return blank;
  return bundle;
}

const std::string& Mailbox::Send(Shelf::iterator entry) {
  errands_.sent.insert(entry->first);
  DropNews(entry->second);
  return entry->second.bulletin;
}

std::string Mailbox::Blank(std::uint64_t group) const {
  return Writer({protocol_, sender_, group}).Finish();
}

void Mailbox::AskFor(std::uint64_t group) {
  const std::lock_guard lock(mutex_);
  errands_.asked.insert(group);
}

void Mailbox::AskForBundle(std::size_t max_bytes) {
  const std::lock_guard lock(mutex_);
  errands_.asked_bytes = std::max(errands_.asked_bytes, std::min(max_bytes, kMaxBundleBytes));
}

bool Mailbox::Receive(std::string_view bundle) {
  if (bundle.size() > kMaxBundleBytes || !IsWhole(bundle, protocol_)) return false;
  std::string copy(bundle);
  const std::lock_guard lock(mutex_);
  std::deque<std::string>& received = errands_.received;
  for (; !received.empty() && received_bytes_ + copy.size() > inbox_bytes_; received.pop_front())
    received_bytes_ -= received.front().size();
  received_bytes_ += received.emplace_back(std::move(copy)).size();
  return true;
}

Mailbox::Errands Mailbox::Collect() {
  Errands collected;
  const std::lock_guard lock(mutex_);
  std::swap(collected, errands_);
  received_bytes_ = 0;
  return collected;
}

void Mailbox::Shelve(std::uint64_t group, std::string bulletin, bool is_news) {
  const std::lock_guard lock(mutex_);
  Shelved& shelved = shelf_[group];
  if (shelved.news_number != 0) {
    news_bytes_ -= shelved.bulletin.size();
  } else if (is_news) {
    shelved.news_number = news_.emplace(++news_count_, group).first->first;
  }
  shelved.bulletin = std::move(bulletin);
  if (shelved.news_number != 0) news_bytes_ += shelved.bulletin.size();
}

void Mailbox::Discard(std::uint64_t group) {
  const std::lock_guard lock(mutex_);
  if (auto entry = shelf_.extract(group)) DropNews(entry.mapped());
}

void Mailbox::DropNews(Shelved& shelved) {
  if (news_.erase(std::exchange(shelved.news_number, 0)) != 0)
    news_bytes_ -= shelved.bulletin.size();
}

std::size_t Mailbox::news_bytes() const {
  const std::lock_guard lock(mutex_);
  return news_bytes_;
}

}  // namespace qtree::bulletin

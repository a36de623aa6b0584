// Where a host's threads take bulletins and leave them. Its lock is held only to copy bytes, and no
// worker or producer ever takes it.

#ifndef QTREE_BULLETIN_MAILBOX_H_
#define QTREE_BULLETIN_MAILBOX_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <mutex>
#include <set>
#include <string>
#include <string_view>

#include "bulletin/format.h"

namespace qtree::bulletin {

class Mailbox {
 public:
  // Of the bulletins that travel together.
  static constexpr std::size_t kMaxBundleBytes = std::size_t{1} << 20;

  // What has happened here since the last Collect.
  struct Errands {
    std::deque<std::string> received;  // Bundles, which are known to be whole.
    std::set<std::uint64_t> sent;      // Groups.
    std::set<std::uint64_t> asked;
    std::size_t asked_bytes = 0;  // The largest budget of a bundle.
  };

  // Beyond `inbox_bytes`, the oldest that has been received is lost.
  Mailbox(Protocol protocol, std::size_t inbox_bytes);

  // For the host. Each also asks for the next.
  std::string Take(std::uint64_t group);
  std::string TakeBundle(std::size_t max_bytes);
  void AskFor(std::uint64_t group);
  void AskForBundle(std::size_t max_bytes);
  bool Receive(std::string_view bundle);

  // For whoever writes them. News goes out before the rest.
  Errands Collect();
  void Shelve(std::uint64_t group, std::string bulletin, bool is_news);
  void Discard(std::uint64_t group);
  std::size_t news_bytes() const;
  std::uint32_t sender() const { return sender_; }

 private:
  // In one bundle of this many, news goes last, so that it starves no group.
  static constexpr std::uint64_t kFairBundles = 4;

  struct Shelved {
    std::string bulletin;
    std::uint64_t news_number = 0;  // Its key in `news_`, or 0.
  };
  using Shelf = std::map<std::uint64_t, Shelved>;

  const std::string& Send(Shelf::iterator entry);
  void DropNews(Shelved& shelved);
  std::string Blank(std::uint64_t group) const;

  const Protocol protocol_;
  const std::size_t inbox_bytes_;
  const std::uint32_t sender_;

  mutable std::mutex mutex_;
  Errands errands_;
  std::size_t received_bytes_ = 0;
  Shelf shelf_;
  std::map<std::uint64_t, std::uint64_t> news_;  // Groups, in the order in which they had news.
  std::uint64_t news_count_ = 0;
  std::size_t news_bytes_ = 0;
  std::uint64_t bundles_ = 0;
  std::uint64_t next_in_turn_ = 0;  // A group.
};

}  // namespace qtree::bulletin

#endif  // QTREE_BULLETIN_MAILBOX_H_

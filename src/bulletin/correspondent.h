// Reads the bulletins in a mailbox, and writes the next ones. One thread at a time.

#ifndef QTREE_BULLETIN_CORRESPONDENT_H_
#define QTREE_BULLETIN_CORRESPONDENT_H_

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <set>
#include <span>
#include <vector>

#include "bulletin/board.h"
#include "bulletin/by_group.h"
#include "bulletin/comparison.h"
#include "bulletin/judge.h"
#include "bulletin/mailbox.h"
#include "check/shard.h"
#include "report/collector.h"

namespace qtree::bulletin {

class Correspondent {
 public:
  using ShardsUser = std::function<void(std::span<internal::Shard* const>)>;
  // Holds the shards still for the call. It is used for one group at a time, to keep pauses short.
  using Borrow = std::function<void(const ShardsUser&)>;

  // Each includes those before it.
  enum class Cover : std::uint8_t {
    kWhatWasAsked,
    kWhatWasHeard,  // Judges it again in each group that has changed.
    kEveryGroup,    // Writes each that has changed.
  };

  Correspondent(internal::Collector& collector, Borrow borrow, Judge::Announce announce);

  // Thread-safe.
  Mailbox& mailbox() { return mailbox_; }

  // For want of memory it does less, which is no worse than a lost bulletin.
  void Work(Cover cover) noexcept;
  // Whether each shard has at most so many.
  bool HasFewGroups(std::size_t most) const;

 private:
  // All that is kept of one group, since its last reset.
  struct Desk {
    std::optional<std::uint32_t> resets = {};  // None until it is first used.
    Board board = Board({});
    Comparison comparison = {};
    // The group's, when its own events were last put on the board and judged with those heard.
    std::optional<std::uint64_t> version = {};
    bool has_new_finding = false;
    std::size_t sent = 0;
  };

  // They are judged together, and a hearing's size has a limit.
  static constexpr std::size_t kMaxHeardTogether = 16;

  void WorkOrThrow(Cover cover);
  void WriteChanged(std::size_t wanted_bytes, const std::set<std::uint64_t>& just_written);
  void Review(std::uint64_t group, std::span<const Bulletin> bulletins);
  std::optional<internal::ValueSum> CompareValues(const Bulletin& bulletin, const View& view,
                                                  Desk& desk);
  bool Write(std::uint64_t group, bool may_be_news);
  // Null, with no call, if the group cannot be told of now. `listed` gets its findings.
  Desk* WithDesk(std::uint64_t group, std::vector<internal::Finding>& listed,
                 absl::FunctionRef<void(const View&, Desk&)> use);
  void PayForMemory();

  internal::Collector& collector_;
  const Borrow borrow_;
  Judge judge_;
  Mailbox mailbox_;
  // A group that has lost its desk still has a bulletin, for which far less memory is needed.
  ByGroup<Desk> desks_;
  ByGroup<std::optional<std::uint64_t>> shelved_;  // The version that was last news.
  std::uint64_t next_changed_ = 0;                 // A group.
  std::size_t paid_bytes_ = 0;
  bool has_readers_ = false;  // A bulletin has been asked for or received.
};

}  // namespace qtree::bulletin

#endif  // QTREE_BULLETIN_CORRESPONDENT_H_

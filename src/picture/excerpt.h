// Picks out of a trace the events that one violation rests on.

#ifndef QTREE_PICTURE_EXCERPT_H_
#define QTREE_PICTURE_EXCERPT_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "qtree/report.h"
#include "trace/watcher.h"

namespace qtree::picture {

// How far above a fork the commit that put it on the trunk may lie.
inline constexpr std::size_t kMaxBranchRounds = std::size_t{1} << 18;

// Whether two events of one tree may say the same, whoever reported them.
bool SameDeed(const Event& a, const Event& b, Protocol protocol);

// Whether `commit` is the witness that a skipped commit lacks, if it has only its add.
bool Completes(const Violation& violation, const Event& commit);

class Excerpt final : public trace::Watcher {
 public:
  explicit Excerpt(Violation violation);

  void NameSource(SourceId id, std::string_view name) override { names_.try_emplace(id, name); }
  void Accept(std::span<const Event> events) override;

  // Events of the trace, in their order. All are marked as indexed if their group is.
  [[nodiscard]] std::vector<Witness> Events() const;

 private:
  struct Seen {
    Event event;
    std::uint64_t arrival = 0;
  };

  struct Step {
    std::optional<Seen> add;
    std::optional<Seen> commit;
  };

  // The checker may have a round's parent from one event, and its value from another.
  struct Support {
    std::optional<Seen> itself;
    std::optional<Seen> parent;
    std::optional<Seen> value;
  };

  void Restart();
  void MatchWitness(const Seen& seen);
  void MatchSupport(const Event& witness, const Seen& seen, Support& support) const;
  void ExtendBranch(const Seen& seen);
  [[nodiscard]] std::vector<Seen> PathToCommit() const;

  Violation violation_;
  std::map<SourceId, std::string> names_;
  std::uint64_t arrivals_ = 0;
  bool ended_ = false;  // By a reset after the violation.
  bool indexed_ = false;
  std::vector<Support> witnesses_;

  // Where same-value skips are allowed, or a parent is unknown, a skipped commit counts only once
  // its value is known to differ from this add's. So does the commit of a broken lock.
  std::optional<Event> skipper_;

  // Of a forgotten instance, the checker knows that a commit was skipped, but not which.
  std::optional<Seen> skipped_commit_;

  // An edge that skips an apply counts only once a commit builds on it.
  std::optional<Round> fork_;
  std::map<Round, Step> branch_;  // The lowest rounds from there on.
};

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_EXCERPT_H_

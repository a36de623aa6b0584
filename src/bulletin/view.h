// One group, as all the shards of this monitor know it, while they stand still.

#ifndef QTREE_BULLETIN_VIEW_H_
#define QTREE_BULLETIN_VIEW_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "bulletin/format.h"
#include "check/shard.h"
#include "report/collector.h"

namespace qtree::bulletin {

class View {
 public:
  View(std::span<internal::Shard* const> shards, std::uint64_t group,
       const internal::Collector& collector);

  // False while it cannot say which history the group is in: a reset or a retire has reached only
  // some of the shards, or the group has been put aside for lack of memory.
  bool is_usable() const { return is_usable_; }
  // All but the sender.
  const Heading& heading() const { return heading_; }
  std::uint64_t version() const { return version_; }
  internal::Tick now() const { return now_; }

  // Both append, up to kMaxNotes in all.
  void TellNewest(std::vector<Note>& notes) const;
  void TellAbout(const Event& event, std::vector<Note>& notes) const;
  void VisitAbout(const Event& event, internal::EventVisitor visit) const;
  Note NoteOf(const Event& event) const;
  // Whether it is a promise that may be of another holder of the name than this monitor knows of.
  bool IsOfAnotherHolder(const Note& note) const;
  bool MayBeOfAnotherHolder(const internal::Finding& finding) const;

  // By their first entries. See ValueSums::Find. Those of different shards may overlap.
  std::vector<internal::ValueSum> Sums(Round first, Round last,
                                       int rank = internal::Ruler::kHighestRank) const;

 private:
  static constexpr std::size_t kMaxNotes = 2048;

  std::uint64_t RetirementsOf(const Note& note) const;

  const internal::Collector& collector_;
  std::vector<const internal::Informant*> informants_;
  std::map<std::string, std::uint64_t> retirements_;  // By short name.
  Heading heading_;
  SourceId watched_ = 0;  // The source that the heading names.
  std::uint64_t version_ = 0;
  internal::Tick now_ = 0;
  bool is_usable_ = true;
};

}  // namespace qtree::bulletin

#endif  // QTREE_BULLETIN_VIEW_H_

// Finds what peers' events prove, together with ours.
//
// They never enter this monitor's own shards. Each hearing has a new shard, which gets the few
// events of ours that bear on theirs, and of which only proven findings are kept. So a bulletin
// opens no obligation, closes none, and leaves nothing unchecked, and no rule is written twice.

#ifndef QTREE_BULLETIN_JUDGE_H_
#define QTREE_BULLETIN_JUDGE_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <unordered_set>
#include <utility>
#include <vector>

#include "bulletin/format.h"
#include "check/account/finding.h"
#include "report/collector.h"

namespace qtree::bulletin {

class Judge {
 public:
  // Takes a finding that has started an incident, or has located one that began with sums.
  using Announce = std::function<void(const internal::Finding&, bool starts_incident)>;

  Judge(internal::Collector& collector, Announce announce)
      : collector_(collector), announce_(std::move(announce)) {}

  // Both take the group's listed findings, and return true if they have added to them.
  bool Hear(const Heading& heading, std::span<const Note> ours, std::span<const Note> theirs,
            std::vector<internal::Finding>& listed);
  // For a range in which `peer` has the same entries, with other values.
  bool NoteOtherValues(const Heading& heading, const std::string& peer,
                       const internal::ValueSum& range, std::vector<internal::Finding>& listed);

 private:
  // Beyond this many, an old finding may be counted again.
  static constexpr std::size_t kMaxRemembered = 4096;

  SourceId IdOf(const std::string& name, std::span<const Note> ours);
  bool Report(internal::Finding finding, std::vector<internal::Finding>& listed);

  internal::Collector& collector_;
  Announce announce_;
  std::unordered_set<std::uint64_t> reported_;
  bool host_has_numbers_ = false;  // Of its own, for some of its sources.
};

}  // namespace qtree::bulletin

#endif  // QTREE_BULLETIN_JUDGE_H_

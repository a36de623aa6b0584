// What only the members' logs together can say, once all are read: which transaction each epoch
// was built on, and whether any was left behind.

#ifndef QTREE_INTEGRATIONS_ZOOKEEPER_ENSEMBLE_H_
#define QTREE_INTEGRATIONS_ZOOKEEPER_ENSEMBLE_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "formats/input.h"
#include "members/event_list.h"
#include "zookeeper/history.h"
#include "zookeeper/zxid.h"

namespace qtree::zookeeper {

inline constexpr std::size_t kMaxEpochs = 65'536;

// A record in some member's log.
struct Holder {
  formats::Feed* feed = nullptr;
  SourceId source = 0;
  std::uint64_t line = 0;
};

class Ensemble {
 public:
  // Throws FileError past kMaxEpochs.
  void NoteTxn(Zxid zxid, const std::optional<Opening>& opening, const Holder& holder);
  // A file ends with `last`. ZooKeeper keeps zeros after a file's records, unless it has cut it.
  void NoteFileEnd(Zxid last, bool has_padding, const Holder& holder);
  // A member's log ends with `last`, and it has taken over the history of `current_epoch`.
  void NoteLogEnd(Zxid last, std::uint64_t current_epoch, const Holder& holder);

  // Reports the openings, and every doubt.
  void Finish();

 private:
  struct Mark {
    Zxid zxid = 0;
    Holder holder;
  };
  struct Claim {
    Opening opening;
    Holder holder;
  };
  struct Epoch {
    Mark last;
    Mark bare_end;  // The last record of a file with no padding.
    std::vector<Claim> claims;
  };

  static std::optional<Zxid> ParentOf(const Epoch& epoch, Zxid highest_before);
  static void Report(const Claim& claim, std::optional<Zxid> parent);
  static void Doubt(const Mark& mark, const char* kind, const std::string& cause);

  std::map<std::uint64_t, Epoch> epochs_;
  // Of the logs of the members that have joined the newest epoch, the one that goes furthest.
  std::uint64_t newest_epoch_ = 0;
  Mark newest_end_;
  bool pads_files_ = false;  // Not so where preallocation is off, or a copy has trimmed them.
};

}  // namespace qtree::zookeeper

#endif  // QTREE_INTEGRATIONS_ZOOKEEPER_ENSEMBLE_H_

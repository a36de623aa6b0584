// The checkpoint that a predecessor left. Nothing here changes a file.

#ifndef QTREE_CHECKPOINT_STORED_H_
#define QTREE_CHECKPOINT_STORED_H_

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "checkpoint/block_file.h"
#include "checkpoint/directory.h"
#include "runtime/engine.h"
#include "trees/album.h"

namespace qtree::checkpoint {

// What a checkpoint is of. Carrying on with anything else would raise false alarms.
struct Subject {
  std::string input;
  Protocol protocol = Protocol::kPaxos;
};

// A journal's first block.
Block EncodeSubject(const Subject& subject);

// Every method throws std::runtime_error, with a message for the operator.
class Stored {
 public:
  // Verifies every checksum. The directory must outlive this.
  Stored(const Directory& directory, const Subject& subject);

  // Brings a new engine to where the predecessor's was at its last bookmark, with no callbacks.
  // Returns how many of its incidents had been announced.
  std::uint64_t Restore(internal::Engine& engine, trees::Album* album = nullptr);
  // `resume` may throw wire::Damaged.
  void ForEachBookmark(const std::function<void(std::string_view)>& resume);

  // At the end of the last bookmark.
  BlockFile TakeJournal() &&;

 private:
  void VerifyJournal(const Subject& subject);
  void VerifySnapshot();
  void RecallSnapshot(internal::Engine& engine);

  const Directory& directory_;
  const Protocol protocol_;
  std::optional<BlockFile> journal_;
  std::optional<BlockFile> snapshot_;
  std::vector<std::uint64_t> bookmarks_;   // Their offsets.
  std::optional<std::uint64_t> findings_;  // The offset of the last that a bookmark follows.
  std::optional<std::uint64_t> trees_;     // The same.
  std::uint64_t end_ = 0;
};

}  // namespace qtree::checkpoint

#endif  // QTREE_CHECKPOINT_STORED_H_

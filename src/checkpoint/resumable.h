// An input that can carry on from a checkpoint. None of these is called during another call to it.

#ifndef QTREE_CHECKPOINT_RESUMABLE_H_
#define QTREE_CHECKPOINT_RESUMABLE_H_

#include <cstdint>
#include <string>
#include <string_view>

namespace qtree::checkpoint {

class Resumable {
 public:
  virtual ~Resumable() = default;

  // All that a successor needs to carry on right after what has been delivered so far, with nothing
  // repeated and nothing missed unnoticed. It is asked for up to ten times a second. Unless
  // `whole`, it may give only what has changed since the last. One that equals the last is dropped.
  // It is a stored format, so it starts with a version.
  virtual std::string Bookmark(bool /*whole*/) { return {}; }
  // Before anything is delivered: predecessors' bookmarks, in order, from a whole one on. The sink
  // has all that it was told up to the last, losses and the ids of sources included. Throws
  // wire::Damaged.
  virtual void Resume(std::string_view /*bookmark*/) {}
  // After those, if any: a predecessor read on from there, and its disk failed to store that.
  virtual void ResumeBehind() {}

  // The first `bookmarks` that this input gave are on disk. On a full disk, that may never be.
  virtual void Stored(std::uint64_t /*bookmarks*/) {}
  // They are not, but until they are, any successor gets a call to ResumeBehind.
  virtual void Excused(std::uint64_t /*bookmarks*/) {}
};

}  // namespace qtree::checkpoint

#endif  // QTREE_CHECKPOINT_RESUMABLE_H_

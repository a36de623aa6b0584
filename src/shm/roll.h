// Which producers of a name are alive, whatever has become of their files.
//
// Each holds a lock on one byte of /dev/shm itself, which no cleaner can remove. The byte's offset
// is 31 bits of a digest of the name, and then the ring's key.

#ifndef QTREE_SHM_ROLL_H_
#define QTREE_SHM_ROLL_H_

#include <cstdint>
#include <set>

#include "shm/file.h"

namespace qtree::shm {

using RingKey = std::uint32_t;
constexpr RingKey KeyOf(FileId ring) { return static_cast<RingKey>(ring >> 32); }

// Where the system has no such locks, the roll stays empty.
class Roll {
 public:
  // Throws std::system_error.
  explicit Roll(const Paths& paths);
  Roll(const Roll&) = delete;
  Roll& operator=(const Roll&) = delete;
  ~Roll();

  // An entry lasts until Leave, or until this and its copies in forked children are gone.
  void Join(FileId ring) const noexcept;
  void Leave() const noexcept;

  // Takes time in the square of their number.
  [[nodiscard]] std::set<RingKey> Call() const;

 private:
  const off_t first_byte_;
  const int directory_;
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_ROLL_H_

// An object that costs nothing until it is first needed, with a meter of its own.

#ifndef QTREE_CHECK_MEMORY_LAZY_H_
#define QTREE_CHECK_MEMORY_LAZY_H_

#include <cstddef>

#include "check/memory/meter.h"

namespace qtree::internal {

// T is made from that meter.
template <typename T>
class Lazy {
 public:
  explicit Lazy(Meter& parent) : box_(nullptr, {&parent}) {}

  T& Obtain() {
    Meter& parent = *box_.get_deleter().meter;
    if (box_ == nullptr) box_ = MakeOwned<Box>(parent, parent);
    return box_->object;
  }
  void Destroy() { box_.reset(); }

  // Null if there is none.
  T* get() const { return box_ == nullptr ? nullptr : &box_->object; }
  T* operator->() const { return &box_->object; }
  std::size_t bytes() const { return box_ == nullptr ? 0 : sizeof(Box) + box_->meter.bytes(); }

 private:
  struct Box {
    explicit Box(Meter& parent) : meter(&parent), object(meter) {}

    Meter meter;
    T object;
  };

  Owned<Box> box_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_MEMORY_LAZY_H_

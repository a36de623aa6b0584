// How the headers refuse an argument, even in a host that is built without exceptions.

#ifndef QTREE_INTERNAL_REFUSE_H_
#define QTREE_INTERNAL_REFUSE_H_

#include <stdexcept>

namespace qtree::internal {

[[noreturn]] void RefuseFromLibrary(const char* reason);

// Throws std::invalid_argument either way, since the linker keeps one copy for the host and for us.
[[noreturn]] inline void Refuse(const char* reason) {
#ifdef __cpp_exceptions
  throw std::invalid_argument(reason);
#else
  RefuseFromLibrary(reason);
#endif
}

}  // namespace qtree::internal

#endif  // QTREE_INTERNAL_REFUSE_H_

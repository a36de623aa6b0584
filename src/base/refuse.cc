#include "qtree/internal/refuse.h"

#include <stdexcept>

namespace qtree::internal {

void RefuseFromLibrary(const char* reason) { throw std::invalid_argument(reason); }

}  // namespace qtree::internal

// An order that is waited for.

#ifndef QTREE_SHM_SEND_ORDER_H_
#define QTREE_SHM_SEND_ORDER_H_

#include <chrono>
#include <string>
#include <string_view>

#include "base/order.h"

namespace qtree::shm {

// As ResetGroup in <qtree/ring.h>, for any order. Returns the sidecar's objection, if it had one.
std::string SendOrder(std::string_view name, const internal::Order& order,
                      std::chrono::milliseconds patience);

}  // namespace qtree::shm

#endif  // QTREE_SHM_SEND_ORDER_H_

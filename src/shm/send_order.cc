#include "shm/send_order.h"

#include <sys/stat.h>
#include <unistd.h>

#include <optional>
#include <stdexcept>
#include <string>

#include "base/wait_guard.h"
#include "qtree/ring.h"
#include "shm/file.h"
#include "shm/patience.h"
#include "shm/reset_note.h"

namespace qtree {

std::string shm::SendOrder(std::string_view name, const internal::Order& order,
                           std::chrono::milliseconds patience) {
  const internal::WaitGuard guard;
  const Paths paths(name);
  const std::string reader = "sidecar or forwarder of shm:" + std::string(name);
  const auto failure = [&order](const std::string& cause) {
    return std::runtime_error(order.Failure() + ": " + cause);
  };

  Patience waiting(patience);
  struct stat ledger = {};
  if (!waiting.Await([&] { return lstat(paths.Ledger().c_str(), &ledger) == 0; })) {
    throw failure("no " + reader + " is running");
  }
  // Under sudo, the note must be the sidecar's to read and remove.
  const Access access = {.owner = geteuid() == 0 ? std::optional(ledger.st_uid) : std::nullopt};
  const std::optional<Offer> offer = OfferNote(paths, order, access);
  if (!offer) throw failure("too many orders are waiting for a " + reader);

  const std::string& path = offer->path;
  if (!waiting.Await([&] { return !Exists(path); }) && unlink(path.c_str()) == 0) {
    const bool is_foreign = ledger.st_uid != geteuid() && ledger.st_uid != 0 && !access.owner;
    throw failure(is_foreign ? "the " + reader + " runs as another user; use that one, or root"
                             : "no " + reader + " answered; it may be stopped or held up" +
                                   (order.is_reset() ? "" : ", or of an earlier release"));
  }
  if (!Patience(patience).Await([&] { return offer->note.file.removed(); })) {
    throw std::runtime_error(
        "the " + reader + " accepted " + order.Name() +
        " but has not finished with it. It will still take effect; to wait for that, " +
        order.Retry());
  }
  return order.is_reset() ? "" : offer->Objection();
}

void ResetGroup(std::string_view name, std::uint64_t group, std::chrono::milliseconds patience) {
  shm::SendOrder(name, internal::Order::Reset(group), patience);
}

}  // namespace qtree

// A reset that is waited for.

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

void ResetGroup(std::string_view name, std::uint64_t group, std::chrono::milliseconds patience) {
  const internal::WaitGuard guard;
  const shm::Paths paths(name);
  const std::string reader = "sidecar or forwarder of shm:" + std::string(name);
  const auto not_reset = [group](const std::string& cause) {
    return std::runtime_error("group " + std::to_string(group) + " was not reset: " + cause);
  };

  shm::Patience waiting(patience);
  struct stat ledger = {};
  if (!waiting.Await([&] { return lstat(paths.Ledger().c_str(), &ledger) == 0; })) {
    throw not_reset("no " + reader + " is running");
  }
  // Under sudo, the note must be the sidecar's to read and remove.
  const shm::Access access = {.owner =
                                  geteuid() == 0 ? std::optional(ledger.st_uid) : std::nullopt};
  const std::optional<shm::Offer> offer =
      shm::OfferNote(paths, Event::Reset().InGroup(group), access);
  if (!offer) throw not_reset("too many resets are waiting for a " + reader);

  const std::string path = paths.Offer(offer->id);
  if (!waiting.Await([&] { return !shm::Exists(path); }) && unlink(path.c_str()) == 0) {
    const bool is_foreign = ledger.st_uid != geteuid() && ledger.st_uid != 0 && !access.owner;
    throw not_reset(is_foreign ? "the " + reader + " runs as another user; use that one, or root"
                               : "no " + reader + " answered; it may be stopped or held up");
  }
  if (!shm::Patience(patience).Await([&] { return offer->note.file.removed(); })) {
    throw std::runtime_error(
        "the " + reader + " accepted the reset of group " + std::to_string(group) +
        " but has not finished with it. It will still take effect; to wait for that, reset the " +
        "group again before its new replicas start");
  }
}

}  // namespace qtree

#include "shm/attached_ring.h"

#include <algorithm>
#include <stdexcept>

#include "shm/bus_guard.h"

namespace qtree::shm {
namespace {

constexpr const char* kTruncated = "is truncated: its file was cut short while in use";

std::size_t SizeBytes(const File& file) { return static_cast<std::size_t>(file.Status().st_size); }

}  // namespace

template <typename Step>
void AttachedRing::Attempt(Step step) {
  const BusGuard guard(mapping_.bytes());
  try {
    step();
    if (guard.tripped()) Refuse(kTruncated);
  } catch (const RingError& error) {
    Refuse(guard.tripped() || Shrunk() ? kTruncated : error.what());
  }
}

AttachedRing::AttachedRing(const std::string& path, Intake& intake)
    : intake_(intake),
      file_(path),
      mapping_(file_, std::min<std::size_t>(SizeBytes(file_), kMaxRingBytes + 1)) {
  if (!file_.TryLock(Role::kSidecar)) throw std::runtime_error("another sidecar holds " + path);
  Attempt([this] { missed_events_ = reader_.emplace(mapping_.bytes(), intake_).settled_events(); });
}

std::size_t AttachedRing::Read(std::size_t max_events) {
  const std::uint64_t before = intake_.delivered_events;
  if (reader_) Attempt([&] { reader_->Read(max_events); });
  return intake_.delivered_events - before;
}

void AttachedRing::Inspect() {
  // Before the look below, which then sees all that the producer will ever write.
  producer_gone_ = producer_gone_ || file_.TryLock(Role::kProducer);
  if (!reader_) return;
  Attempt([this] {
    if (Shrunk()) throw RingError(kTruncated);
    reader_->CheckIdentity();
    reader_->Read(0);
  });
}

bool AttachedRing::Shrunk() const { return SizeBytes(file_) < mapping_.bytes().size(); }

void AttachedRing::Refuse(const std::string& reason) {
  // How much is lost cannot be known, and any loss rules out `safe`.
  const std::uint64_t lost = std::max<std::uint64_t>(backlog_events(), 1);
  settled_at_refusal_ = settled_events() + lost;
  reader_.reset();
  file_.Unlock(Role::kSidecar);  // So that a waiting producer gives up.
  intake_.sink.NoteLost(lost);
  intake_.sink.Warn("ring " + file_.path() + " " + reason +
                    "; its remaining events count as lost, and the other rings go on");
}

}  // namespace qtree::shm

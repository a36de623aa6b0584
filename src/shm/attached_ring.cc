#include "shm/attached_ring.h"

#include <sys/mman.h>

#include <algorithm>
#include <stdexcept>

#include "shm/bus_guard.h"

namespace qtree::shm {
namespace {

constexpr const char* kTruncated = "is truncated: its file was cut short while in use";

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

AttachedRing::AttachedRing(const std::string& path, Gate& gate, Keeping keeping,
                           const Reading& reading)
    : gate_(gate),
      file_(path),
      mapping_(file_, std::min<std::size_t>(file_.size_bytes(), kMaxRingBytes + 1)),
      reading_at_refusal_(reading) {
  if (!file_.TryLock(Role::kSidecar)) throw std::runtime_error("another sidecar holds " + path);
  // A mapping holds the lock, which must not outlast this process in a child.
  madvise(mapping_.bytes().data(), mapping_.bytes().size(), MADV_DONTFORK);
  Attempt([&] {
    missed_events_ =
        reader_.emplace(mapping_.bytes(), gate_, keeping, reading).reading().read - reading.read;
  });
}

void AttachedRing::Look() {
  if (reader_) Attempt([this] { reader_->Look(); });
}

std::size_t AttachedRing::Read(std::size_t max_events, std::span<const Doubt> doubts) {
  const std::size_t count = std::min<std::uint64_t>(max_events, backlog_events());
  if (count == 0) return 0;
  const std::uint64_t before = reading().read;
  Attempt([&] { reader_->Read(count, doubts); });
  return std::max<std::size_t>(count, reading().read - before);
}

void AttachedRing::Release(std::uint64_t end) {
  if (reader_) Attempt([&] { reader_->Release(end); });
}

std::uint64_t AttachedRing::PeekPublished() {
  std::uint64_t published = 0;
  if (reader_) Attempt([&] { published = reader_->PeekPublished(); });
  return reader_ ? published : 0;
}

bool AttachedRing::TakeLostResets() {
  bool lost = false;
  if (reader_) Attempt([&] { lost = reader_->TakeLostResets(); });
  return lost;
}

void AttachedRing::Inspect() {
  // Before the look below, which then sees all that the producer will ever write.
  producer_gone_ = producer_gone_ || file_.TryLock(Role::kProducer);
  if (!reader_) return;
  Attempt([this] {
    if (Shrunk()) throw RingError(kTruncated);
    reader_->CheckIdentity();
    reader_->Look();
  });
}

bool AttachedRing::Shrunk() const { return file_.size_bytes() < mapping_.bytes().size(); }

void AttachedRing::Refuse(const std::string& reason) {
  // How much is lost cannot be known, and any loss rules out `safe`.
  const std::uint64_t lost = std::max<std::uint64_t>(backlog_events(), 1);
  settled_at_refusal_ = settled_events() + lost;
  reading_at_refusal_ = reading();
  reader_.reset();
  file_.Unlock(Role::kSidecar);  // So that a waiting producer gives up.
  gate_.sink().NoteLost(lost);
  gate_.sink().Warn("ring " + file_.path() + " " + reason +
                    "; its remaining events count as lost, and the other rings go on");
}

}  // namespace qtree::shm

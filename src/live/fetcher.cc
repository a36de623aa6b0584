#include "live/fetcher.h"

#include <fmt/format.h>

#include <chrono>
#include <condition_variable>
#include <deque>
#include <exception>
#include <mutex>
#include <stdexcept>
#include <string_view>
#include <thread>
#include <utility>

#include "base/wire.h"
#include "bulletin/format.h"
#include "io/text.h"
#include "live/status/editions.h"
#include "live/status/http.h"

namespace qtree::live {
namespace {

constexpr std::chrono::milliseconds kFetchPeriod(100);
constexpr std::chrono::milliseconds kRefetchPeriod(500);  // After a failure.
constexpr std::chrono::seconds kFetchPatience(3);
constexpr std::size_t kMaxFetchedBytes = Editions::kMaxKept * Editions::kMaxBytes + 4096;

Editions::News FetchNews(const Address& address, Editions::Cursor cursor) {
  Reply reply = HttpGet(address, fmt::format("{}{}", kBulletinsPath, cursor), kFetchPatience,
                        kMaxFetchedBytes);
  const std::optional<Editions::Cursor> next = Editions::ParseCursor(reply.headers[kCursorHeader]);
  if (reply.code == 200 && next) return {std::move(reply.body), *next};
  if (reply.code >= 500) throw std::runtime_error("it says " + io::Quoted(io::Trimmed(reply.body)));
  throw std::runtime_error(
      fmt::format("it is not a qtree sidecar, or one of a release that has no bulletins (HTTP {})",
                  reply.code));
}

// In pieces, so that a peer with much to tell does not make checking pause for long.
std::deque<std::string> SoundPieces(std::string_view bulletins, Protocol protocol) try {
  std::deque<std::string> pieces;
  while (!bulletins.empty()) {
    std::string_view next = bulletins;
    if (const Protocol theirs = bulletin::Read(bulletins).heading.protocol; theirs != protocol) {
      throw std::runtime_error(fmt::format("it monitors {}, not {}", Name(theirs), Name(protocol)));
    }
    next.remove_suffix(bulletins.size());
    if (pieces.empty() || pieces.back().size() + next.size() > Editions::kMaxBytes) {
      pieces.emplace_back();
    }
    pieces.back() += next;
  }
  return pieces;
} catch (const wire::Damaged& damage) {
  throw std::runtime_error(std::string("it sent a bulletin that cannot be read: ") + damage.what());
}

}  // namespace

struct Fetcher::Shared {
  void Run(const Address& address, Protocol protocol, std::uint32_t own_run) {
    Editions::Cursor cursor = 0;
    do {
      try {
        const Editions::News news = FetchNews(address, cursor);
        if (own_run != 0 && Editions::RunOf(news.next) == own_run) return NoteOwnAddress();
        Keep(SoundPieces(news.bulletins, protocol));
        cursor = news.next;
      } catch (const std::exception& error) {
        const std::lock_guard lock(mutex);
        link.failure = error.what();
      }
    } while (AwaitTurn());
  }

  void NoteOwnAddress() {
    const std::lock_guard lock(mutex);
    is_own_address = true;
  }

  void Keep(std::deque<std::string> fetched) {
    if (fetched.empty()) return;  // That does not show whether its bulletins are of any use.
    const std::lock_guard lock(mutex);
    pieces = std::move(fetched);
    link.fetched_at = std::chrono::steady_clock::now();
    link.failure.clear();
  }

  // False once the fetcher is gone.
  bool AwaitTurn() {
    std::unique_lock lock(mutex);
    do {
      const auto pause = link.failure.empty() ? kFetchPeriod : kRefetchPeriod;
      if (closing.wait_for(lock, pause, [this] { return is_closed; })) return false;
    } while (!pieces.empty());
    return true;
  }

  std::mutex mutex;
  std::condition_variable closing;
  PeerLink link;
  std::deque<std::string> pieces;
  bool is_own_address = false;
  bool is_closed = false;
};

Fetcher::Fetcher(const Address& address, Protocol protocol, std::uint32_t own_run)
    : shared_(std::make_shared<Shared>()) {
  shared_->link.address = address.text();
  // Never joined, since nothing can interrupt the lookup of a host's name.
  std::thread(&Shared::Run, shared_, address, protocol, own_run).detach();
}

Fetcher::~Fetcher() {
  const std::lock_guard lock(shared_->mutex);
  shared_->is_closed = true;
  shared_->closing.notify_all();
}

std::string Fetcher::Take() {
  const std::lock_guard lock(shared_->mutex);
  if (shared_->pieces.empty()) return "";
  std::string piece = std::move(shared_->pieces.front());
  shared_->pieces.pop_front();
  return piece;
}

std::optional<PeerLink> Fetcher::link() const {
  const std::lock_guard lock(shared_->mutex);
  if (shared_->is_own_address) return std::nullopt;
  return shared_->link;
}

}  // namespace qtree::live

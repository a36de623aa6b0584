// Asks a running member what it has committed, with the `srvr` command on its client port.

#ifndef QTREE_INTEGRATIONS_ZOOKEEPER_SRVR_H_
#define QTREE_INTEGRATIONS_ZOOKEEPER_SRVR_H_

#include <netdb.h>

#include <chrono>
#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "zookeeper/zxid.h"

namespace qtree::zookeeper {

inline constexpr std::size_t kMaxReplyBytes = 4096;

// Empty unless the member serves as part of a quorum. Otherwise its state may hold all of its log.
std::optional<Zxid> ParseSrvrReply(std::string_view reply);

// A member writes a line to its own log for each question, so it gets one a second on average.
// Those that were not asked are saved up, to this many, and then asked ten times a second.
inline constexpr int kSavedQuestions = 100;

// When the next question may be asked.
class Pace {
 public:
  using Time = std::chrono::steady_clock::time_point;

  // True if one may be asked now, which it then counts.
  bool TryAsk(Time now);
  // The member was not there to log it.
  void Refund();

 private:
  Time next_ = Time::min();
  Time spent_until_ = Time::min();  // Each question uses up one second of the past.
};

// Never waits.
class Asker {
 public:
  // Throws FileError unless `address` is a HOST:PORT that resolves.
  explicit Asker(const std::string& address);
  Asker(const Asker&) = delete;
  Asker& operator=(const Asker&) = delete;
  ~Asker();

  // Takes the exchange as far as it can go now. Begins none once `logged` is known to be committed.
  void Poll(Zxid logged);
  // The member's history was replaced, so its answers no longer hold.
  void Forget();

  // 0 until known.
  [[nodiscard]] Zxid committed() const { return committed_; }
  // Why the last exchange failed. Empty if it did not, or there has been none.
  [[nodiscard]] const std::string& trouble() const { return trouble_; }

 private:
  using Clock = std::chrono::steady_clock;

  // These give 0 when done, or else an errno.
  int Connect();
  int Exchange();
  void Conclude(int error);

  std::unique_ptr<addrinfo, void (*)(addrinfo*)> addresses_{nullptr, freeaddrinfo};
  const addrinfo* address_ = nullptr;
  int socket_ = -1;
  bool sent_ = false;
  std::string reply_;
  Clock::time_point began_;
  Pace pace_;

  std::optional<Zxid> last_answer_;
  Zxid committed_ = 0;
  std::string trouble_;
};

}  // namespace qtree::zookeeper

#endif  // QTREE_INTEGRATIONS_ZOOKEEPER_SRVR_H_

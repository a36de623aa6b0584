// The --metrics port: /metrics, /status, /healthz, /bulletins and the page.
//
// The thread that feeds the checker makes every call here, and leaves a Status where the server's
// thread can copy it. So a client can hold up nothing but that thread.

#ifndef QTREE_LIVE_STATUS_PORT_H_
#define QTREE_LIVE_STATUS_PORT_H_

#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "live/metrics.h"
#include "live/status/editions.h"
#include "live/status/http.h"
#include "live/status/roll_call.h"
#include "live/status/status.h"
#include "runtime/engine.h"
#include "trees/album.h"

namespace qtree::live {

// On /status and /status.txt.
inline constexpr const char* kVerdictHeader = "qtree-verdict";
inline constexpr const char* kStandingHeader = "qtree-standing";
// Begins the 404 for a group or a source.
inline constexpr const char* kNotKnown = "nothing is known of ";

class StatusPort final {
 public:
  // `address` is as for Address::Parse. Throws if it cannot listen there.
  StatusPort(std::string_view address, const Subject& subject, internal::Engine& engine,
             const trees::Album& album, Instant now = std::chrono::steady_clock::now());
  ~StatusPort();

  // Before the engine has them.
  void Accept(std::span<const Event> events);

  // Call it many times a second, for as long as the input is being read.
  void KeepUp(const Readings& readings, Instant now);

  // An operator's order has taken effect, so the next answer must show it.
  void NoteOrder();

  [[nodiscard]] const Address& address() const { return server_.address(); }
  Editions& editions() { return editions_; }

 private:
  static constexpr std::size_t kMaxListed = 1000;  // Violations, and incidents.
  // Inquiries take at most one part in this of the feeding thread's time.
  static constexpr int kInquiryShare = 50;
  static constexpr int kLookupShare = 10;  // The same for lookups, for which a client must wait.
  static constexpr std::chrono::seconds kClientPatience{1};
  static constexpr std::chrono::seconds kLookupPatience{5};  // It has no older answer to give.

  // On the feeding thread.
  void Read(const Readings& readings, Instant now);
  Inquiry Inquire(Instant now);
  void AnswerQuestion(Instant now);
  std::vector<picture::Scene> AssessAndDraw(Report& report) const;

  // On the server's thread.
  using View = std::string (*)(const Status&, const Report&);
  Reply Answer(const Request& request);
  Reply Show(const Request& request, View view, const char* type);
  // False if the feeding thread does not answer.
  bool Ask(const Question& question, std::optional<Focus>& answer);
  Reply AnswerPeer(Editions::Cursor cursor);
  Status Latest(bool with_inquiry);

  internal::Engine& engine_;
  const trees::Album& album_;
  RollCall roll_call_;
  Status draft_;
  std::optional<Instant> unchecked_at_;
  Instant next_lookup_;
  Instant rate_measured_at_;
  std::uint64_t rate_measured_events_ = 0;

  std::mutex mutex_;
  std::condition_variable published_;
  Status status_;
  Instant next_inquiry_;  // Only the feeding thread changes it.
  bool inquiry_wanted_ = false;
  bool is_outdated_ = false;
  std::optional<Question> question_;  // Until it is answered. One thread asks, so there is one.
  std::optional<Focus> answer_;
  bool stopping_ = false;

  Editions editions_;
  Metrics metrics_;
  HttpServer server_;  // Last, since its thread uses the rest.
};

}  // namespace qtree::live

#endif  // QTREE_LIVE_STATUS_PORT_H_

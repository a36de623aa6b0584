// What `qtree monitor` does with events, wherever they come from: records them, checks them on the
// calling thread, prints each violation at once, and keeps the metrics fresh.

#ifndef QTREE_SIDECAR_LIVE_CHECK_H_
#define QTREE_SIDECAR_LIVE_CHECK_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "cli/print.h"
#include "picture/pictures.h"
#include "qtree/checker.h"
#include "shm/ring_stats.h"
#include "sidecar/metrics.h"
#include "trace/event_sink.h"
#include "trace/locator.h"
#include "trace/recording_writer.h"

namespace qtree::sidecar {

struct LiveOptions {
  std::string input = {};  // Stands for the file in reports, such as "shm:orders".
  bool complete = false;
  bool json = false;
  std::size_t memory_bytes = Options().memory_bytes;
  std::size_t max_violations = Options().max_violations;  // In the final report.
  std::string record_path = {};                           // Empty for no recording.
  std::uint64_t record_max_bytes = 0;
  std::string metrics_address = {};  // Empty for no metrics.
  picture::Paths pictures = {};
};

class LiveCheck final : public trace::EventSink {
 public:
  explicit LiveCheck(LiveOptions options);

  // Only this opens the port and the recording, so a sidecar that is refused touches neither.
  void Start(Protocol protocol) override;
  SourceId Source(std::string_view name) override;
  void Accept(std::span<const Event> events) override;
  void NoteLost(std::uint64_t events) override;
  void MarkPartial() override;
  void Warn(std::string_view message) override;

  // Call after every poll of the input, busy or idle.
  void Tick(const shm::RingStats& input);
  void Tick(const StreamStats& input);

  // Ends the run and prints the report.
  Report Finish();

 private:
  using Clock = std::chrono::steady_clock;

  void KeepUp(const shm::RingStats& input, bool caught_up);
  void Alarm(const Violation& violation);

  const LiveOptions options_;
  const trace::Locator locator_;
  cli::Presentation presentation_;
  std::optional<Checker> checker_;
  std::optional<MetricsServer> metrics_;
  std::optional<trace::RecordingWriter> recording_;
  std::optional<picture::Pictures> pictures_;
  Protocol protocol_ = Protocol::kPaxos;
  Readings readings_;
  const Clock::time_point started_at_ = Clock::now();
  Clock::time_point next_upkeep_;
  bool output_failed_ = false;
};

}  // namespace qtree::sidecar

#endif  // QTREE_SIDECAR_LIVE_CHECK_H_

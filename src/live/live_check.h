// What `qtree monitor` does with events, wherever they come from: records them, checks them, prints
// each incident at once, and keeps the metrics fresh.

#ifndef QTREE_LIVE_LIVE_CHECK_H_
#define QTREE_LIVE_LIVE_CHECK_H_

#include <unistd.h>

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/event_sink.h"
#include "checkpoint/checkpoint.h"
#include "formats/recording/writer.h"
#include "live/input.h"
#include "live/metrics.h"
#include "live/output_queue.h"
#include "live/peering.h"
#include "live/status/port.h"
#include "picture/pictures.h"
#include "print/report.h"
#include "qtree/options.h"
#include "runtime/engine.h"
#include "trace/locator.h"
#include "trees/album.h"

namespace qtree::live {

struct LiveOptions {
  std::string input = {};      // Stands for the file in reports, such as "shm:orders".
  std::string partition = {};  // Of that input, if this monitor checks only a share.
  Protocol protocol = Protocol::kPaxos;
  bool complete = false;
  std::uint64_t min_commits = 0;
  bool json = false;
  std::size_t memory_bytes = Options().memory_bytes;
  std::uint64_t workers = 1;
  std::uint64_t max_violations = Options().max_violations;  // In the final report.
  std::uint64_t settle_seconds = Options().settle_seconds;
  std::string state_directory = {};  // Empty for no checkpoint.
  std::string record_path = {};      // Empty for no recording.
  std::size_t record_max_bytes = 0;
  std::string metrics_address = {};  // Empty for no metrics.
  picture::Paths pictures = {};
  std::vector<Address> peers = {};
  bool gives_bulletins = true;
};

// Makes SIGHUP reopen the recording, as after a rotation, and not end the process.
void ReopenOnHangup();

class LiveCheck final : public internal::EventSink {
 public:
  // Throws if the checkpoint cannot be used.
  explicit LiveCheck(LiveOptions options);

  // Only this opens the port and the recording, so a sidecar that is refused touches neither.
  void Start(Protocol protocol) override;
  // Once the names fill their share of the memory, a new one gets 0.
  SourceId Source(std::string_view name) override;
  void Accept(std::span<const Event> events) override;
  void AcceptRange(const internal::Range& range) override;
  void NoteLost(std::uint64_t events) override;
  void MarkPartial() override;
  void NoteMissedReset() override;
  void SetTime(std::chrono::sys_seconds stored_at) override;
  std::string Objection(const internal::Order& order) override;
  void Resolve(const internal::Order& order) override;
  void Warn(std::string_view message) override;

  // Reads `input`, which delivers to this, until a stop signal. Then prints the report.
  Report Run(Input& input);

 private:
  using Clock = std::chrono::steady_clock;

  void ShowRestored();
  void RepeatUnsaidAlarms();
  bool NoteSaidAlarms();
  void EndCheckpoint();
  void OpenRecording();
  void NameNewSources();
  void Check(std::span<const Event> events);
  void SayReady();
  Report Finish();
  void KeepUp(const InputStats& input);
  void FillTrees();
  void Alarm(const Violation& violation);
  void Print(const Violation& violation);
  void NoteOutputFailure(const std::string& cause);

  const LiveOptions options_;
  OutputQueue warnings_{STDERR_FILENO};
  OutputQueue output_{STDOUT_FILENO};
  const trace::Locator locator_;
  print::Presentation presentation_;
  std::unique_ptr<internal::Engine> engine_;
  trees::Album album_;
  std::optional<StatusPort> status_;
  std::optional<formats::RecordingWriter> recording_;
  std::optional<picture::Pictures> pictures_;
  std::optional<checkpoint::Checkpoint> checkpoint_;
  std::optional<Peering> peering_;
  SourceId named_sources_ = 0;
  bool names_ran_out_ = false;
  std::string restored_;  // For the line that says that it is ready.
  Readings readings_;
  const Clock::time_point started_at_ = Clock::now();
  Clock::time_point next_upkeep_;
  std::chrono::sys_seconds stored_at_;
  std::uint64_t alarms_ = 0;  // Of all runs.
  bool output_failed_ = false;
};

}  // namespace qtree::live

#endif  // QTREE_LIVE_LIVE_CHECK_H_

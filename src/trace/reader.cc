#include "trace/reader.h"

#include <sys/stat.h>

#include <algorithm>
#include <chrono>
#include <deque>
#include <memory>
#include <thread>
#include <utility>

#include "base/model.h"
#include "trace/decoders.h"
#include "trace/file_source.h"
#include "trace/frontier.h"
#include "trace/input.h"
#include "trace/jsonl_input.h"
#include "trace/recording_input.h"
#include "trace/run_feed.h"
#include "trace/segment_ledger.h"
#include "trace/text.h"

namespace qtree::trace {
namespace {

// A file that is being read.
struct Lane {
  std::size_t file = 0;
  InputFile unread;              // Until its first bytes show what it holds.
  std::unique_ptr<Input> input;  // From then on.
  Frontier frontier;
  std::uint64_t events = 0;
  std::uint64_t resting_until = 0;  // A turn. An idle input must not hold up the others.
};

bool IsDirectory(const std::string& path) {
  struct stat status = {};
  return path != "-" && stat(path.c_str(), &status) == 0 && S_ISDIR(status.st_mode);
}

class Reader {
 public:
  Reader(const ReadOptions& options, EventSink& sink, Locator& locator)
      : options_(options),
        run_{sink, locator, options.protocol},
        lane_budget_bytes_(options.memory_bytes /
                           std::clamp<std::size_t>(options.paths.size(), 1, kMaxOpenFiles)) {
    if (options.paths.empty()) throw InputError("no trace was named");
    if (std::count(options.paths.begin(), options.paths.end(), "-") > 1) {
      throw InputError("standard input, '-', can be read only once");
    }
    for (const std::string& path : options.paths) feeds_.emplace_back(run_, feeds_.size(), path);
    locator = Locator(options.paths, options.order);
  }

  void Run() {
    OpenMore();
    FindProtocol();
    run_.sink.Start(*run_.protocol);
    while (!lanes_.empty() && !Stopped()) {
      ++turn_;
      if (Lane* lane = Choose()) {
        Advance(*lane);
      } else {
        Pause();
      }
      if (options_.on_progress) options_.on_progress({run_.events, FractionRead()});
    }
    if (!lanes_.empty()) run_.sink.MarkPartial();
    ledger_.Settle();
  }

 private:
  [[nodiscard]] bool Stopped() const { return options_.should_stop && options_.should_stop(); }

  void Pause() {
    if (options_.follow) std::this_thread::sleep_for(std::chrono::milliseconds(20));
    for (const auto& lane : lanes_) lane->resting_until = 0;
  }

  [[nodiscard]] std::size_t BufferBytes() const {
    // A file may need three buffers: as stored, decompressed, and as UTF-8.
    return std::clamp<std::size_t>(lane_budget_bytes_ / 8 / 3, 4 << 10, 128 << 10);
  }

  // Opens every file before reading any: one program may be waiting to write to several pipes.
  void OpenMore() {
    while (lanes_.size() < kMaxOpenFiles && opened_ < options_.paths.size()) {
      Lane& lane = *lanes_.emplace_back(std::make_unique<Lane>());
      lane.file = opened_++;
      const std::string& path = options_.paths[lane.file];
      lane.unread = {path, options_.follow, nullptr};
      if (IsDirectory(path)) continue;
      lane.unread.bytes =
          std::make_unique<ByteStream>(OpenFileSource(path, options_.follow), BufferBytes());
    }
  }

  // False while the file has nothing to show yet.
  bool Identify(Lane& lane) {
    if (lane.input) return true;
    InputFile& file = lane.unread;
    if (file.bytes) {
      if (file.bytes->Fill() == Flow::kIdle) return false;
      const auto keep_waiting = [this] {
        Pause();
        return !Stopped();
      };
      file.bytes = Decoded(std::move(file.bytes), {Printable(file.path), BufferBytes(),
                                                   lane_budget_bytes_ / 2, keep_waiting});
    }
    lane.input = OpenInput(std::move(file), feeds_[lane.file]);
    return true;
  }

  std::unique_ptr<Input> OpenInput(InputFile file, const Feed& feed) {
    const bool detect = options_.input == "auto";
    if (file.bytes &&
        (detect ? LooksLikeRecording(file.bytes->window()) : options_.input == "binary")) {
      return OpenRecording(std::move(file.bytes), ledger_);
    }
    for (const Format& format : RegisteredFormats()) {
      if (detect ? format.recognises && format.recognises(file) : format.name == options_.input) {
        return format.open(std::move(file));
      }
    }
    if (!file.bytes) throw feed.Error(0, "this is a directory; name the traces in it");
    if (!detect && options_.input != "jsonl") {
      throw InputError("unknown input format " + Quoted(options_.input));
    }
    const bool eager = options_.live || options_.follow;
    const std::size_t look_ahead_bytes = std::min<std::size_t>(lane_budget_bytes_ / 8, 1 << 20);
    return OpenJsonl(std::move(file.bytes), eager ? 0 : look_ahead_bytes);
  }

  void FindProtocol() {
    std::vector<Lane*> undecided;
    undecided.reserve(lanes_.size());
    for (const auto& lane : lanes_) undecided.push_back(lane.get());
    while (!run_.protocol && !undecided.empty()) {
      std::erase_if(undecided, [this](Lane* lane) {
        if (run_.protocol) return true;
        return Identify(*lane) && lane->input->FindProtocol(feeds_[lane->file]) != Flow::kIdle;
      });
      if (Stopped()) break;
      if (!undecided.empty()) Pause();
    }
    if (run_.protocol) return;
    throw feeds_[0].Error(1, R"(no protocol is named; start the trace with a header such as )"
                             R"({"qtree":1,"protocol":"raft"}, or pass --protocol with one of )" +
                                 internal::ProtocolNames());
  }

  // The lane that is furthest behind, or null if all are resting.
  Lane* Choose() {
    const auto ready = [this](const Lane& lane) { return lane.resting_until <= turn_; };
    if (lanes_.size() == 1 || options_.order == Locator::Order::kOneAfterAnother) {
      return ready(*lanes_[0]) ? lanes_[0].get() : nullptr;
    }
    // Where the events do not say who is ahead, keep the files level by size, or else by count.
    const bool sized = FractionRead() >= 0;
    Lane* chosen = nullptr;
    double least = 0;
    for (const auto& lane : lanes_) {
      if (!ready(*lane)) continue;
      if (lane->events == 0) return lane.get();
      const double done = sized ? lane->input->fraction_read() : static_cast<double>(lane->events);
      if (chosen != nullptr && done >= least) continue;
      chosen = lane.get();
      least = done;
    }
    for (const auto& lane : lanes_) {
      if (ready(*lane) && chosen->frontier.IsAheadOf(lane->frontier)) chosen = lane.get();
    }
    return chosen;
  }

  void Advance(Lane& lane) {
    run_.observe = [this, &lane](std::span<const Event> events) {
      lane.events += events.size();
      if (lanes_.size() > 1) lane.frontier.Observe(events, internal::ModelOf(*run_.protocol));
    };
    const Flow flow = Identify(lane) ? lane.input->Read(feeds_[lane.file]) : Flow::kIdle;
    run_.observe = nullptr;
    // Long enough for the others to drain a pipe on which their common writer may be stuck.
    if (flow == Flow::kIdle) lane.resting_until = turn_ + 16 * lanes_.size();
    if (flow == Flow::kEnd) {
      std::erase_if(lanes_, [&lane](const auto& open) { return open.get() == &lane; });
      OpenMore();
    }
  }

  [[nodiscard]] double FractionRead() const {
    auto files_read = static_cast<double>(opened_ - lanes_.size());
    for (const auto& lane : lanes_) {
      const double fraction = lane->input ? lane->input->fraction_read() : 0;
      if (fraction < 0) return -1;
      files_read += fraction;
    }
    return files_read / static_cast<double>(options_.paths.size());
  }

  const ReadOptions& options_;
  RunState run_;
  std::size_t lane_budget_bytes_;
  std::deque<RunFeed> feeds_;  // One for each path.
  SegmentLedger ledger_;
  std::vector<std::unique_ptr<Lane>> lanes_;
  std::size_t opened_ = 0;
  std::uint64_t turn_ = 0;
};

}  // namespace

std::vector<std::string> InputFormatNames() {
  std::vector<std::string> names = {"auto", "jsonl", "binary"};
  for (const Format& format : RegisteredFormats()) names.push_back(format.name);
  return names;
}

void ReadTraces(const ReadOptions& options, EventSink& sink, Locator& locator) {
  Reader(options, sink, locator).Run();
}

}  // namespace qtree::trace

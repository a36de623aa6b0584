#include "trace/reader.h"

#include <sys/stat.h>

#include <algorithm>
#include <chrono>
#include <deque>
#include <memory>
#include <set>
#include <thread>
#include <utility>

#include "base/model.h"
#include "base/text.h"
#include "formats/input.h"
#include "io/decoders.h"
#include "io/file_source.h"
#include "io/read_ahead.h"
#include "io/text.h"
#include "trace/frontier.h"
#include "trace/run_feed.h"

namespace qtree::trace {
namespace {

// A file that is being read.
struct Track {
  std::size_t file = 0;
  formats::InputFile unread;              // Until its first bytes show what it holds.
  std::unique_ptr<formats::Input> input;  // From then on.
  formats::Sequence sequence;
  Frontier frontier;
  std::uint64_t events = 0;
  std::uint64_t resting_until = 0;  // A turn. An idle input must not hold up the others.
};

bool HasType(const std::string& path, mode_t type) {
  struct stat status = {};
  return path != "-" && stat(path.c_str(), &status) == 0 && (status.st_mode & S_IFMT) == type;
}

class Reader {
 public:
  Reader(const ReadOptions& options, internal::EventSink& sink, Locator& locator)
      : options_(options),
        run_{sink, locator, options.protocol},
        track_budget_bytes_(options.memory_bytes /
                            std::clamp<std::size_t>(options.paths.size(), 1, kMaxOpenFiles)) {
    if (options.paths.empty()) throw io::InputError("no trace was named");
    if (std::count(options.paths.begin(), options.paths.end(), "-") > 1) {
      throw io::InputError("standard input, '-', can be read only once");
    }
    for (const std::string& path : options.paths) {
      RunFeed& feed = feeds_.emplace_back(run_, feeds_.size(), path);
      if (path == "-" || HasType(path, S_IFIFO)) feed.on_bad_line = options.on_bad_line;
    }
    for (const formats::FormatMaker make : options.formats) formats_.push_back(make());
    run_.strict = options.strict;
    locator = Locator(options.paths, options.order);
  }

  void Run() {
    OpenMore();
    FindProtocol();
    run_.ordered = options_.paths.size() == 1 ||
                   options_.order == Locator::Order::kOneAfterAnother || PutInSequence();
    run_.sink.Start(*run_.protocol);
    while (!tracks_.empty() && !Stopped()) {
      ++turn_;
      if (Track* track = Choose()) {
        Advance(*track);
      } else {
        Pause();
      }
      if (options_.on_progress) options_.on_progress({run_.events, FractionRead()});
    }
    if (!tracks_.empty()) run_.sink.MarkPartial();
    for (const formats::Format& format : formats_) {
      if (format.finish) format.finish();
    }
  }

 private:
  [[nodiscard]] bool Stopped() const { return options_.should_stop && options_.should_stop(); }

  void Pause() {
    if (options_.follow) std::this_thread::sleep_for(std::chrono::milliseconds(20));
    for (const auto& track : tracks_) track->resting_until = 0;
  }

  [[nodiscard]] std::size_t BufferBytes() const {
    // A file may need three buffers: as stored, decompressed, and as UTF-8.
    return std::clamp<std::size_t>(track_budget_bytes_ / 8 / 3, 4 << 10, 128 << 10);
  }

  [[nodiscard]] bool ReadsAhead() const {
    constexpr std::size_t kMaxThreads = 8;
    return options_.paths.size() <= kMaxThreads &&
           track_budget_bytes_ / 8 >= io::ReadAhead::kBufferBytes;
  }

  // Opens every file before reading any: one program may be waiting to write to several pipes.
  void OpenMore() {
    while (tracks_.size() < kMaxOpenFiles && opened_ < options_.paths.size()) {
      Track& track = *tracks_.emplace_back(std::make_unique<Track>());
      track.file = opened_++;
      const std::string& path = options_.paths[track.file];
      track.unread = {path, options_.follow, nullptr};
      if (HasType(path, S_IFDIR)) continue;
      track.unread.bytes = std::make_unique<io::ByteStream>(
          io::OpenFileSource(path, options_.follow, ReadsAhead()), BufferBytes());
    }
  }

  // False while the file has nothing to show yet.
  bool Identify(Track& track) {
    if (track.input) return true;
    formats::InputFile& file = track.unread;
    if (file.bytes) {
      if (file.bytes->Fill() == io::Flow::kIdle) return false;
      const auto keep_waiting = [this] {
        Pause();
        return !Stopped();
      };
      file.bytes = io::Decoded(
          std::move(file.bytes),
          {internal::Printable(file.path), BufferBytes(), track_budget_bytes_ / 2, keep_waiting});
    }
    track.input = OpenInput(std::move(file), feeds_[track.file]);
    return true;
  }

  std::unique_ptr<formats::Input> OpenInput(formats::InputFile file, const formats::Feed& feed) {
    const bool detect = options_.input == "auto";
    auto format = std::ranges::find_if(formats_, [&](const formats::Format& candidate) {
      if (!detect) return candidate.name == options_.input;
      return (file.bytes || candidate.reads_directories) && candidate.recognises &&
             candidate.recognises(file);
    });
    if (format == formats_.end()) {
      if (!detect) throw io::InputError("unknown input format " + io::Quoted(options_.input));
      format = formats_.begin();
    }
    if (!file.bytes && !format->reads_directories) {
      throw feed.Error(0, "this is a directory; name the traces in it");
    }
    file.ask = options_.ask;
    if (!file.ask.empty() && !(format->asks && file.follow)) {
      throw feed.Error(0, "--ask is only for following a ZooKeeper member, with --follow");
    }
    if (!options_.live && !options_.follow) {
      file.look_ahead_bytes = std::min<std::size_t>(track_budget_bytes_ / 8, 1 << 20);
    }
    file.texts = options_.texts;
    file.proofs = options_.proofs;
    return format->open(std::move(file));
  }

  void FindProtocol() {
    std::vector<Track*> undecided;
    undecided.reserve(tracks_.size());
    for (const auto& track : tracks_) undecided.push_back(track.get());
    while (!run_.protocol && !undecided.empty()) {
      std::erase_if(undecided, [this](Track* track) {
        if (run_.protocol) return true;
        return Identify(*track) &&
               track->input->FindProtocol(feeds_[track->file]) != io::Flow::kIdle;
      });
      if (Stopped()) break;
      if (!undecided.empty()) Pause();
    }
    if (run_.protocol) return;
    throw feeds_[0].Error(1, R"(no protocol is named; start the trace with a header such as )"
                             R"({"qtree":2,"protocol":"raft"}, or pass --protocol with one of )" +
                                 internal::ProtocolNames());
  }

  // If the files are the parts of one stream, sorts them oldest first.
  bool PutInSequence() {
    if (options_.follow || opened_ < options_.paths.size() || !AreRegularFiles(options_.paths))
      return false;
    std::set<std::uint64_t> indices;
    for (const auto& track : tracks_) {
      if (!Identify(*track)) return false;
      const auto sequence = track->input->FindSequence(feeds_[track->file]);
      if (!sequence || !indices.insert(sequence->index).second) return false;
      track->sequence = *sequence;
      if (sequence->stream != tracks_[0]->sequence.stream) return false;
    }
    std::ranges::sort(tracks_, {}, [](const auto& track) { return track->sequence.index; });
    return true;
  }

  // The track that is furthest behind, or null if all are resting.
  Track* Choose() {
    const auto ready = [this](const Track& track) { return track.resting_until <= turn_; };
    if (tracks_.size() == 1 || run_.ordered) {
      return ready(*tracks_[0]) ? tracks_[0].get() : nullptr;
    }
    // Where the events do not say who is ahead, keep the files level by size, or else by count.
    const bool sized = FractionRead() >= 0;
    Track* chosen = nullptr;
    double least = 0;
    for (const auto& track : tracks_) {
      if (!ready(*track)) continue;
      if (track->events == 0) return track.get();
      const double done =
          sized ? track->input->fraction_read() : static_cast<double>(track->events);
      if (chosen != nullptr && done >= least) continue;
      chosen = track.get();
      least = done;
    }
    for (const auto& track : tracks_) {
      if (ready(*track) && chosen->frontier.IsAheadOf(track->frontier)) chosen = track.get();
    }
    return chosen;
  }

  void Advance(Track& track) {
    run_.observe = [this, &track](std::span<const Event> events) {
      track.events += events.size();
      if (tracks_.size() > 1) track.frontier.Observe(events, internal::ModelOf(*run_.protocol));
    };
    const io::Flow flow = Identify(track) ? track.input->Read(feeds_[track.file]) : io::Flow::kIdle;
    run_.observe = nullptr;
    // Long enough for the others to drain a pipe on which their common writer may be stuck.
    if (flow == io::Flow::kIdle) track.resting_until = turn_ + 16 * tracks_.size();
    if (flow == io::Flow::kEnd) {
      std::erase_if(tracks_, [&track](const auto& open) { return open.get() == &track; });
      OpenMore();
    }
  }

  [[nodiscard]] double FractionRead() const {
    auto files_read = static_cast<double>(opened_ - tracks_.size());
    for (const auto& track : tracks_) {
      const double fraction = track->input ? track->input->fraction_read() : 0;
      if (fraction < 0) return -1;
      files_read += fraction;
    }
    return files_read / static_cast<double>(options_.paths.size());
  }

  const ReadOptions& options_;
  RunState run_;
  std::size_t track_budget_bytes_;
  std::deque<RunFeed> feeds_;  // One for each path.
  std::vector<formats::Format> formats_;
  std::vector<std::unique_ptr<Track>> tracks_;
  std::size_t opened_ = 0;
  std::uint64_t turn_ = 0;
};

}  // namespace

bool AreRegularFiles(const std::vector<std::string>& paths) {
  return std::ranges::all_of(paths, [](const std::string& path) { return HasType(path, S_IFREG); });
}

void ReadTraces(const ReadOptions& options, internal::EventSink& sink, Locator& locator) {
  Reader(options, sink, locator).Run();
}

}  // namespace qtree::trace

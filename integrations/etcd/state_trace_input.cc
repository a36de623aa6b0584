#include <fmt/format.h>
#include <simdjson.h>

#include <charconv>
#include <functional>
#include <map>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>

#include "etcd/formats.h"
#include "etcd/state_trace.h"
#include "io/text.h"
#include "members/member_input.h"

namespace qtree::etcd {
namespace {

class StateTraceInput final : public formats::Input {
 public:
  explicit StateTraceInput(formats::InputFile file) : bytes_(std::move(file.bytes)) {}

  io::Flow FindProtocol(formats::Feed& feed) override {
    feed.Declare(Name(Protocol::kRaft), 0);
    return io::Flow::kEnd;
  }

  io::Flow Read(formats::Feed& feed) override {
    members::RequireProtocol(feed, "etcd", Protocol::kRaft);
    if (bytes_ == nullptr) throw feed.Error(0, "is a directory; for a WAL, use --input etcd-wal");
    const io::Flow flow = ReadLines(feed);
    events_.DeliverTo(feed);
    if (flow == io::Flow::kEnd && bytes_->cut_short()) NoteCutShort(feed);
    if (flow == io::Flow::kEnd && nodes_.empty() && events_.line != 0) {
      throw feed.Error(0, "no line has an \"event\" with a \"nid\", so this is no state trace");
    }
    return flow;
  }

  [[nodiscard]] double fraction_read() const override {
    return bytes_ == nullptr ? 0 : bytes_->fraction_read();
  }

 private:
  using Element = simdjson::simdjson_result<simdjson::dom::element>;

  static constexpr std::size_t kMaxNodes = 65536;
  // Each new entry is an event, so one line must not claim any number of them.
  static constexpr std::uint64_t kMaxGrowthEntries = 262144;

  struct Node {
    SourceId source;
    NodeHistory history;
  };

  io::Flow ReadLines(formats::Feed& feed) {
    for (std::size_t lines = 0;
         lines < formats::kBatchEvents && events_.events.size() < formats::kBatchEvents; ++lines) {
      std::string_view line;
      io::Flow flow = io::Flow::kEnd;
      try {
        flow = bytes_->NextLine(line);
      } catch (const std::length_error&) {
        throw feed.Error(events_.line + 1, "the line is longer than 16 MiB");
      }
      if (flow == io::Flow::kIdle && lines != 0) break;
      if (flow != io::Flow::kMore) return flow;
      ++events_.line;
      if (!io::Trimmed(line).empty()) ReadLine(feed, line);
    }
    return io::Flow::kMore;
  }

  void ReadLine(formats::Feed& feed, std::string_view line) {
    Element root = parser_.parse(line.data(), line.size());
    if (root.error() != simdjson::SUCCESS) {
      if (bytes_->ended() && bytes_->window().empty() && !nodes_.empty()) return NoteCutShort(feed);
      throw feed.Error(events_.line, fmt::format("not JSON: {}", io::Quoted(line)));
    }
    // Steps are written through the program's logger, among its other messages, or bare.
    Element event = root["event"].is_object() ? root["event"] : root;
    std::string_view id;
    if (event["nid"].get(id) != simdjson::SUCCESS) return;

    const Step step = ParseStep(feed, event);
    Node& node = FindNode(feed, id);
    if (node.history.Growth(step) > kMaxGrowthEntries) {
      throw feed.Error(
          events_.line,
          fmt::format("\"log\" grows by more than {} entries in one step", kMaxGrowthEntries));
    }
    events_.source = node.source;
    node.history.Read(step);
    if (step.name == "ReceiveRequestVoteResponse") ReadVote(feed, event["msg"], id);
  }

  // A voter traces its vote before saving it, so only the candidate can tell that it was sent.
  void ReadVote(formats::Feed& feed, Element message, std::string_view candidate) {
    std::string_view type;
    std::string_view voter;
    std::uint64_t term = 0;
    bool rejected = true;
    if (message["type"].get(type) != simdjson::SUCCESS || type != "MsgVoteResp" ||
        message["reject"].get(rejected) != simdjson::SUCCESS || rejected ||
        message["from"].get(voter) != simdjson::SUCCESS || voter.empty() ||
        message["term"].get(term) != simdjson::SUCCESS) {
      return;
    }
    std::uint64_t number = 0;
    const char* const begin = candidate.data();
    const char* const end = begin + candidate.size();
    const auto [stop, error] = std::from_chars(begin, end, number);
    events_.source = feed.Source(voter, events_.line);
    RaftAdapter(events_).Voted(term,
                               stop == end && error == std::errc() ? number : Digest(candidate));
  }

  Step ParseStep(const formats::Feed& feed, Element event) const {
    const auto get = [&](const char* pointer, auto& value) {
      if (event.at_pointer(pointer).get(value) == simdjson::SUCCESS) return;
      throw feed.Error(events_.line,
                       fmt::format("\"{}\" is missing, or of the wrong type", pointer + 1));
    };
    Step step;
    std::string_view role;
    get("/name", step.name);
    get("/role", role);
    get("/state/term", step.term);
    get("/state/commit", step.commit);
    get("/log", step.last_index);
    if (step.name == "SendRequestVoteRequest") get("/msg/logTerm", step.last_term);
    step.leader = role == "StateLeader";
    return step;
  }

  Node& FindNode(formats::Feed& feed, std::string_view id) {
    if (const auto it = nodes_.find(id); it != nodes_.end()) return it->second;
    if (nodes_.size() == kMaxNodes) {
      throw feed.Error(events_.line, fmt::format("more than {} nodes", kMaxNodes));
    }
    const Node node = {feed.Source(id, events_.line), NodeHistory(events_, parents_)};
    return nodes_.emplace(id, node).first->second;
  }

  void NoteCutShort(formats::Feed& feed) const {
    feed.Warn(events_.line, "the trace is cut short here, so it counts as partial");
    feed.MarkPartial();
  }

  std::unique_ptr<io::ByteStream> bytes_;
  simdjson::dom::parser parser_;
  members::EventList events_;
  TermParents parents_;
  std::map<std::string, Node, std::less<>> nodes_;
};

bool LooksLikeStateTrace(const formats::InputFile& file) {
  if (file.bytes == nullptr) return false;
  const std::string_view window = file.bytes->window();
  const std::string_view line = window.substr(0, window.find('\n'));
  const auto has = [&](std::string_view key) { return line.find(key) != std::string_view::npos; };
  return has("\"nid\"") && has("\"role\"") && !has("\"op\"");
}

}  // namespace

formats::Format StateTraceFormat() {
  return {"etcd-trace", LooksLikeStateTrace, [](formats::InputFile file) {
            return std::make_unique<StateTraceInput>(std::move(file));
          }};
}

}  // namespace qtree::etcd

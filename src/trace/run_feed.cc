#include "trace/run_feed.h"

#include <fmt/format.h>

#include <algorithm>
#include <stdexcept>

#include "base/model.h"
#include "base/text.h"
#include "io/text.h"

namespace qtree::trace {

RunFeed::RunFeed(RunState& run, std::size_t file, std::string_view path)
    : run_(run), file_(file), name_(internal::Printable(path)) {
  ++run.feeds;
}

void RunFeed::Declare(std::string_view protocol_name, std::uint64_t line) {
  if (run_.protocol_overridden) return;
  const std::optional<Protocol> declared = io::MatchProtocol(protocol_name);
  if (!declared) throw Error(line, io::UnknownProtocol(protocol_name));
  if (!run_.protocol) {
    run_.protocol = declared;
    run_.declared_at = Where(line);
  } else if (declared != run_.protocol) {
    throw Error(line, fmt::format("the headers disagree: this one names the protocol {}, but {} "
                                  "names {}; check them apart, or choose one with --protocol",
                                  Name(*declared), run_.declared_at, Name(*run_.protocol)));
  }
}

SourceId RunFeed::Source(std::string_view name, std::uint64_t line) {
  const auto known = run_.sources.find(absl::string_view(name.data(), name.size()));
  if (known != run_.sources.end()) return known->second;
  if (name.empty()) return 0;
  if (name.size() > internal::kMaxSourceNameBytes) {
    throw Error(line, "the source's name is longer than the limit of " +
                          io::Counted(internal::kMaxSourceNameBytes, "byte"));
  }
  if (run_.sources.size() == 1024) run_.sources.clear();
  try {
    const SourceId id = run_.sink.Source(name);
    run_.sources.emplace(std::string(name), id);
    return id;
  } catch (const std::length_error&) {
    throw Error(line,
                "too many different sources to hold in memory; a source should name a replica");
  }
}

void RunFeed::Accept(std::span<Event> events) {
  const Protocol checked_as = protocol();
  const auto why_refused = [checked_as, strict = run_.strict,
                            ordered = run_.ordered](const Event& event) {
    constexpr std::string_view kResetHasNoPlace =
        "a reset splits a history in two, but these files share no order; report the new history "
        "under a new group number instead, or, for recordings of several runs, check one run at a "
        "time or join the files in order with cat";
    constexpr std::string_view kRetireHasNoPlace =
        "a retire parts a member from its successor, but these files share no order; report the "
        "successor under a new name instead, or join the files in order with cat";
    if (!ordered && internal::IsOrder(event))
      return internal::IsReset(event) ? kResetHasNoPlace : kRetireHasNoPlace;
    return internal::WhyInvalid(event, checked_as, strict);
  };
  while (true) {
    const auto refused = std::find_if(events.begin(), events.end(), [&](const Event& event) {
      return !why_refused(event).empty();
    });
    if (const std::span<Event> valid(events.begin(), refused); !valid.empty()) {
      if (run_.observe) run_.observe(valid);
      run_.locator.Pack(file_, valid);
      run_.events += valid.size();
      run_.sink.Accept(valid);
    }
    if (refused == events.end()) return;
    // Going on without a reset or a retire would raise false alarms.
    if (internal::IsOrder(*refused)) throw Error(refused->position, why_refused(*refused));
    Refuse(refused->position, why_refused(*refused));
    events = {refused + 1, events.end()};
  }
}

void RunFeed::Refuse(std::uint64_t line, std::string_view cause) {
  if (!on_bad_line) throw Error(line, cause);
  on_bad_line(Error(line, cause));
  NoteLost(1);
}

void RunFeed::NoteLost(std::uint64_t events) {
  // Capped, so that no counter further on can wrap round to "nothing was lost".
  constexpr std::uint64_t kMaxLost = std::uint64_t{1} << 62;
  events = std::min(events, kMaxLost - run_.lost);
  run_.lost += events;
  if (events > 0) run_.sink.NoteLost(events);
}

void RunFeed::Note(const formats::Caveat& caveat) {
  if (!run_.caveats.emplace(caveat.kind, caveat.inconclusive).second) return;
  if (auto* reporting = dynamic_cast<ReportingSink*>(&run_.sink)) return reporting->Note(caveat);
  Warn(0, caveat.message);
  if (caveat.inconclusive) NoteLost(1);  // Rings and files have no other way to carry a doubt.
}

void RunFeed::UseWords(const internal::SystemWords& words) {
  if (auto* reporting = dynamic_cast<ReportingSink*>(&run_.sink)) reporting->UseWords(words);
}

void RunFeed::Warn(std::uint64_t line, std::string_view message) {
  run_.sink.Warn(fmt::format("{}: {}", Where(line), message));
}

io::InputError RunFeed::Error(std::uint64_t line, std::string_view cause) const {
  return io::InputError(fmt::format("{}: {}", Where(line), cause));
}

std::string RunFeed::Where(std::uint64_t line) const {
  return line == 0 ? name_ : fmt::format("{}:{}", name_, line);
}

}  // namespace qtree::trace

// qtree status

#include <fmt/format.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

#include "base/text.h"
#include "cli/catalog.h"
#include "cli/flags.h"
#include "io/console.h"
#include "io/text.h"
#include "live/status/port.h"
#include "print/report.h"

namespace qtree::cli {
namespace {

// Also takes the URL that a monitor prints when it starts.
live::Address MonitorAddress(std::string_view text) {
  constexpr std::string_view kScheme = "http://";
  if (text.starts_with(kScheme)) {
    text = text.substr(0, text.find('/', kScheme.size())).substr(kScheme.size());
  }
  return live::Address::Parse(text, "status");
}

Verdict VerdictIn(const live::Reply& reply) {
  const auto header = reply.headers.find(live::kVerdictHeader);
  if (reply.code == 200 && header != reply.headers.end()) {
    for (const Verdict verdict : {Verdict::kSafe, Verdict::kViolated, Verdict::kInconclusive}) {
      if (header->second == Name(verdict)) return verdict;
    }
  }
  if (reply.code >= 500 || reply.code == 400 || reply.body.starts_with(live::kNotKnown))
    throw std::runtime_error("it says " + io::Quoted(io::Trimmed(reply.body)));
  throw std::runtime_error("it is not a qtree monitor, or one too old to be asked (HTTP " +
                           std::to_string(reply.code) + ")");
}

// The verdict that has the same colour and exit code. Empty for a monitor that has no standing.
std::optional<Verdict> StandingIn(const live::Reply& reply) {
  const auto header = reply.headers.find(live::kStandingHeader);
  if (header == reply.headers.end()) return std::nullopt;
  if (header->second == Name(Standing::kWatching)) return Verdict::kSafe;
  return header->second == Name(Standing::kAlarm) ? Verdict::kViolated : Verdict::kInconclusive;
}

std::string PercentEncoded(std::string_view text) {
  std::string out;
  for (const char byte : text) out += fmt::format("%{:02X}", static_cast<unsigned char>(byte));
  return out;
}

// Whatever answered, it must not steer the terminal.
std::string PrintableLines(std::string_view text) {
  std::string out;
  while (!text.empty()) {
    const std::string_view line = text.substr(0, text.find('\n'));
    out += internal::Printable(line) + '\n';
    text.remove_prefix(std::min(text.size(), line.size() + 1));
  }
  return out;
}

class StatusCommand final : public Command {
 public:
  Usage Describe() override {
    return {"status",
            "Ask a running monitor how things stand, and exit as check does",
            "qtree status localhost:9464",
            {{"ADDRESS", &address_, "", "The monitor's --metrics, as [HOST:]PORT", true},
             FormatFlag(&format_),
             {"--standing", &by_standing_, "",
              "Exit with 0 for watching, 1 for alarm and 3 for impaired, whatever the verdict"},
             {"--group", &group_, "N", "Ask after one group, and exit by its standing"},
             {"--source", &source_, "NAME", "Ask after one source, and exit by its standing"},
             {"--patience", &patience_seconds_, "SECONDS", "How long to wait for its answer"}}};
  }

  int Run() override {
    const live::Address address = MonitorAddress(address_);
    const bool json = format_ == "json";
    const std::chrono::seconds patience(std::clamp<std::uint64_t>(patience_seconds_, 1, INT32_MAX));
    if (!group_.empty() && !source_.empty()) {
      throw std::invalid_argument("give --group or --source, not both");
    }
    std::string path = json ? "/status" : "/status.txt";
    if (!group_.empty()) path += "?group=" + PercentEncoded(group_);
    if (!source_.empty()) path += "?source=" + PercentEncoded(source_);
    const bool by_standing = by_standing_ || !group_.empty() || !source_.empty();
    live::Reply reply;
    Verdict verdict = Verdict::kInconclusive;
    try {
      reply = live::HttpGet(address, path, patience);
      verdict = VerdictIn(reply);
      if (by_standing && !StandingIn(reply))
        throw std::runtime_error("it is too old to have a standing");
    } catch (const std::runtime_error& error) {
      throw std::runtime_error("cannot ask " + address.text() + ": " + error.what());
    }
    const Verdict standing = StandingIn(reply).value_or(verdict);
    io::Print(print::Highlighted(PrintableLines(reply.body), standing,
                                 {.colour = !json && io::UseColour()}));
    return ExitCode(by_standing ? standing : verdict);
  }

 private:
  std::string address_;
  std::string format_ = "text";
  bool by_standing_ = false;
  std::string group_;
  std::string source_;
  std::uint64_t patience_seconds_ = 10;
};

}  // namespace

std::unique_ptr<Command> NewStatusCommand() { return std::make_unique<StatusCommand>(); }

}  // namespace qtree::cli

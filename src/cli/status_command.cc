// qtree status

#include <algorithm>
#include <chrono>
#include <cstdint>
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
  if (reply.code >= 500) throw std::runtime_error("it says " + io::Quoted(io::Trimmed(reply.body)));
  throw std::runtime_error("it is not a qtree monitor, or one too old to be asked (HTTP " +
                           std::to_string(reply.code) + ")");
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
             {"--patience", &patience_seconds_, "SECONDS", "How long to wait for its answer"}}};
  }

  int Run() override {
    const live::Address address = MonitorAddress(address_);
    const bool json = format_ == "json";
    const std::chrono::seconds patience(std::clamp<std::uint64_t>(patience_seconds_, 1, INT32_MAX));
    live::Reply reply;
    Verdict verdict = Verdict::kInconclusive;
    try {
      reply = live::HttpGet(address, json ? "/status" : "/status.txt", patience);
      verdict = VerdictIn(reply);
    } catch (const std::runtime_error& error) {
      throw std::runtime_error("cannot ask " + address.text() + ": " + error.what());
    }
    io::Print(print::Highlighted(PrintableLines(reply.body), verdict,
                                 {.colour = !json && io::UseColour()}));
    return ExitCode(verdict);
  }

 private:
  std::string address_;
  std::string format_ = "text";
  std::uint64_t patience_seconds_ = 10;
};

}  // namespace

std::unique_ptr<Command> NewStatusCommand() { return std::make_unique<StatusCommand>(); }

}  // namespace qtree::cli

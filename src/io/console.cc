#include "io/console.h"

#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <system_error>

#include "base/text.h"
#include "io/text.h"

namespace qtree::io {
namespace {

std::atomic<bool> status_shown = false;

std::string_view Variable(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

bool IsCapableTerminal(int descriptor) {
  return isatty(descriptor) != 0 && Variable("TERM") != "dumb";
}

// A mistyped command line is quoted back, and may hold a URL with a password in it.
std::string WithoutSecrets(std::string_view message) {
  std::string text(message);
  const std::size_t scheme = text.find("://");
  const std::size_t at = text.rfind('@');
  if (at != std::string::npos && scheme < at) text.replace(scheme + 3, at - scheme - 3, "***");
  return text;
}

void PrintDiagnostic(const char* kind, std::string_view message) {
  ShowStatus({});
  std::fprintf(stderr, "qtree: %s: %s\n", kind,
               internal::Printable(WithoutSecrets(message)).c_str());
}

}  // namespace

void Print(std::string_view text) {
  ShowStatus({});
  if (text.empty()) return;
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot write standard output");
  }
}

void PrintWarning(std::string_view message) { PrintDiagnostic("warning", message); }

void PrintError(std::string_view message) { PrintDiagnostic("error", message); }

bool UseColour() { return IsCapableTerminal(STDOUT_FILENO) && Variable("NO_COLOR").empty(); }

bool CanShowStatus() { return IsCapableTerminal(STDERR_FILENO); }

void ShowStatus(std::string_view text) {
  const bool was_shown = status_shown.exchange(!text.empty());
  if (!was_shown && text.empty()) return;
  // Padded with spaces, since an escape sequence would not suit NO_COLOR.
  std::fprintf(stderr, "\r%-60s\r", std::string(text).c_str());
}

}  // namespace qtree::io

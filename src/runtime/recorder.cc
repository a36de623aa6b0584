#include "qtree/recorder.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <functional>
#include <map>
#include <mutex>
#include <new>
#include <stdexcept>
#include <system_error>
#include <utility>

#include "base/event_sink.h"
#include "base/text.h"
#include "base/trace_lines.h"
#include "base/wait_guard.h"

namespace qtree {

// The first line says how the trace ends. It is rewritten in place, which needs no room on the
// disk.
class Recorder::File {
 public:
  File(const std::string& path, Protocol protocol)
      : path_(path),
        header_(R"({"qtree":1,"protocol":")" + std::string(Name(protocol)) + '"'),
        lines_(text_, protocol),
        descriptor_(open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666)) {
    if (descriptor_ < 0) throw Error(errno);
    lines_.EnsureHeader();
    text_ = header_ + std::string(kOpen) + '\n';
    if (!WriteText()) Close();
  }

  // `id` is the monitor's, or 0 for the next.
  SourceId NameSource(std::string_view name, SourceId id) {
    const std::lock_guard lock(mutex_);
    if (const auto known = ids_.find(name); known != ids_.end()) return known->second;
    if (ids_.size() == kMaxSourceId) throw std::length_error("too many different source names");
    if (id == 0) id = static_cast<SourceId>(ids_.size()) + 1;
    names_[id] = name;
    return ids_.emplace(name, id).first->second;
  }

  bool Write(std::span<const Event> events, SourceId default_source) noexcept {
    const internal::WaitGuard guard;
    const std::lock_guard lock(mutex_);
    if (descriptor_ < 0 || error_ != 0) return false;
    try {
      for (const Event& event : events) {
        const SourceId source = event.source != 0 ? SourceId{event.source} : default_source;
        lines_.Add(event.From(source), NameOf(source));
      }
    } catch (const std::bad_alloc&) {
      return Fail(ENOMEM);
    }
    return WriteText();
  }

  void Close() {
    const std::lock_guard lock(mutex_);
    if (descriptor_ < 0) return;
    if (error_ == 0) SetEnding(kWhole);
    if (close(std::exchange(descriptor_, -1)) != 0) error_ = errno;
    if (error_ != 0) throw Error(error_);
  }

 private:
  static constexpr std::string_view kOpen = R"(,"partial":true})";
  static constexpr std::string_view kLossy = R"(,"lost":1}      )";
  static constexpr std::string_view kWhole = R"(}               )";
  static_assert(kLossy.size() == kOpen.size() && kWhole.size() == kOpen.size());

  // An id that was never named goes by its number.
  const std::string& NameOf(SourceId id) {
    std::string& name = names_[id];
    if (id != 0 && name.empty()) name = '#' + std::to_string(id);
    return name;
  }

  bool WriteText() noexcept {
    for (std::string_view rest = text_; !rest.empty();) {
      const ssize_t written = write(descriptor_, rest.data(), rest.size());
      if (written < 0 && errno != EINTR) return Fail(errno);
      if (written > 0) rest.remove_prefix(written);
    }
    text_.clear();
    return true;
  }

  bool Fail(int error) noexcept {
    error_ = error;
    SetEnding(kLossy);
    return false;
  }

  // On a pipe this fails, and the trace stays partial.
  void SetEnding(std::string_view ending) const noexcept {
    [[maybe_unused]] const ssize_t written =
        pwrite(descriptor_, ending.data(), ending.size(), static_cast<off_t>(header_.size()));
  }

  [[nodiscard]] std::system_error Error(int error) const {
    return {error, std::generic_category(), "cannot write " + internal::Printable(path_)};
  }

  const std::string path_;
  const std::string header_;  // Up to its ending.
  std::mutex mutex_;
  std::string text_;
  internal::TraceLines lines_;
  std::map<std::string, SourceId, std::less<>> ids_;
  std::map<SourceId, std::string> names_;
  int descriptor_;
  int error_ = 0;
};

Recorder::Recorder(const std::string& path, Protocol protocol, Monitor* monitor)
    : file_(std::make_shared<File>(path, protocol)), monitor_(monitor) {}

Recorder::~Recorder() {
  try {
    Close();
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch)
    // The trace itself counts the loss.
  }
}

Recorder::Producer Recorder::NewProducer(std::string_view source) {
  Producer producer;
  producer.file_ = file_;
  producer.source_ = source.empty() ? 0 : Source(source);
  if (monitor_ != nullptr) producer.to_monitor_ = monitor_->NewProducer(source);
  return producer;
}

SourceId Recorder::Source(std::string_view name) {
  if (name.size() > internal::kMaxSourceNameBytes) {
    throw std::length_error("a trace has no room for a source's name of over 1,024 bytes");
  }
  return file_->NameSource(name, monitor_ != nullptr ? monitor_->Source(name) : 0);
}

void Recorder::Close() { file_->Close(); }

bool Recorder::Producer::Emit(std::span<const Event> events) noexcept {
  const bool written = file_ != nullptr && file_->Write(events, source_);
  return (!to_monitor_ || to_monitor_->Emit(events)) && written;
}

}  // namespace qtree

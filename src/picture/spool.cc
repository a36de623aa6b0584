#include "picture/spool.h"

#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <system_error>
#include <vector>

namespace qtree::picture {
namespace {

[[noreturn]] void FailToSpool() {
  throw std::system_error(errno, std::generic_category(),
                          "cannot keep a copy of the piped input; name a file, or set TMPDIR");
}

}  // namespace

Spool::Spool() {
  const char* const directory = std::getenv("TMPDIR");
  std::string path = directory != nullptr && *directory != '\0' ? directory : "/tmp";
  path += "/qtree-XXXXXX";
  const int descriptor = mkstemp(path.data());
  if (descriptor < 0) FailToSpool();
  unlink(path.c_str());
  file_.reset(fdopen(descriptor, "w+"));
  if (!file_) FailToSpool();
}

void Spool::Accept(std::span<const Event> events) {
  if (std::fwrite(events.data(), sizeof(Event), events.size(), file_.get()) != events.size()) {
    FailToSpool();
  }
}

void Spool::Replay(trace::Watcher& watcher) {
  for (const auto& [id, name] : names_) watcher.NameSource(id, name);
  if (std::fseek(file_.get(), 0, SEEK_SET) != 0) FailToSpool();
  std::vector<Event> batch(1024);
  std::size_t count = batch.size();
  while (count == batch.size()) {
    count = std::fread(batch.data(), sizeof(Event), batch.size(), file_.get());
    if (std::ferror(file_.get()) != 0) FailToSpool();
    watcher.Accept({batch.data(), count});
  }
}

}  // namespace qtree::picture

// Keeps the events of a pipe on disk for a second pass, at 64 bytes each. The file is in TMPDIR and
// has no name, so it never outlives the process.

#ifndef QTREE_PICTURE_SPOOL_H_
#define QTREE_PICTURE_SPOOL_H_

#include <cstdio>
#include <map>
#include <memory>
#include <string>

#include "trace/watcher.h"

namespace qtree::picture {

// Throws std::system_error.
class Spool final : public trace::Watcher {
 public:
  Spool();

  void NameSource(SourceId id, std::string_view name) override { names_.try_emplace(id, name); }
  void Accept(std::span<const Event> events) override;

  void Replay(trace::Watcher& watcher);

 private:
  struct Closer {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };

  std::unique_ptr<std::FILE, Closer> file_;
  std::map<SourceId, std::string> names_;
};

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_SPOOL_H_

// The trees of `qtree check`, for a fork's branches and for pictures. Files are read again if that
// is needed; pipes are watched.

#ifndef QTREE_PICTURE_TRACE_PICTURES_H_
#define QTREE_PICTURE_TRACE_PICTURES_H_

#include <span>
#include <string_view>

#include "picture/pictures.h"
#include "trace/check.h"
#include "trace/watcher.h"
#include "trees/album.h"

namespace qtree::picture {

class TracePictures final : private trace::Watcher {
 public:
  // Call before CheckTraces, with its options. `paths` may be empty.
  TracePictures(const Paths& paths, trace::CheckOptions& options);

  // Completes the incidents. It must come before Write.
  void Assess(Report& report);
  void Write(const trace::CheckResult& result);

 private:
  void NameSource(SourceId id, std::string_view name) override { album_.NameSource(id, name); }
  void Accept(std::span<const Event> events) override { album_.Accept(events); }
  void Notice(const Violation& violation) override { album_.Notice(violation); }

  void ReadAgain(const Report& report);

  const trace::CheckOptions options_;
  const bool draws_;
  const bool can_reread_;
  trees::Album album_;
  Pictures pictures_;
};

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_TRACE_PICTURES_H_

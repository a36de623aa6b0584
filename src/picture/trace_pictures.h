// The pictures of `qtree check`. Files are read again if they hold a violation; pipes are watched.

#ifndef QTREE_PICTURE_TRACE_PICTURES_H_
#define QTREE_PICTURE_TRACE_PICTURES_H_

#include "picture/pictures.h"
#include "trace/check.h"

namespace qtree::picture {

class TracePictures {
 public:
  // Call before CheckTraces, with its options, which must outlive this.
  TracePictures(const Paths& paths, trace::CheckOptions& options);

  void Write(const trace::CheckResult& result);

 private:
  const trace::CheckOptions& options_;
  bool reread_;
  Pictures pictures_;
};

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_TRACE_PICTURES_H_

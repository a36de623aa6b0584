// For commands that read rings: each takes a descriptor, and the usual soft limit is 1,024.

#ifndef QTREE_IO_DESCRIPTOR_LIMIT_H_
#define QTREE_IO_DESCRIPTOR_LIMIT_H_

#include <sys/resource.h>

namespace qtree::io {

inline void RaiseDescriptorLimit() {
  rlimit limit;
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

}  // namespace qtree::io

#endif  // QTREE_IO_DESCRIPTOR_LIMIT_H_

// Everything needed to embed the monitor. Link with qtree::qtree.

#ifndef QTREE_QTREE_H_
#define QTREE_QTREE_H_

#include "qtree/adapters.h"         // IWYU pragma: export
#include "qtree/checker.h"          // IWYU pragma: export
#include "qtree/event.h"            // IWYU pragma: export
#include "qtree/monitor.h"          // IWYU pragma: export
#include "qtree/options.h"          // IWYU pragma: export
#include "qtree/recorder.h"         // IWYU pragma: export
#include "qtree/report.h"           // IWYU pragma: export
#include "qtree/shared_producer.h"  // IWYU pragma: export
#include "qtree/tree.h"
#include "qtree/voters.h"  // IWYU pragma: export

#endif  // QTREE_QTREE_H_

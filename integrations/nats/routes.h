// What `qtree monitor` and `qtree emit` do when given --nats. In a build without the NATS client,
// both throw.

#ifndef QTREE_NATS_ROUTES_H_
#define QTREE_NATS_ROUTES_H_

#include <string_view>

#include "nats/settings.h"
#include "qtree/event.h"
#include "sidecar/live_check.h"
#include "trace/reader.h"

namespace qtree::nats {

// Returns after a stop signal, with the stream read to its end. `partition` is "K/N".
void FollowStream(const Settings& settings, std::string_view partition, Protocol protocol,
                  sidecar::LiveCheck& check);

// Returns the exit code.
int PublishToStream(const Settings& settings, const trace::ReadOptions& read);

}  // namespace qtree::nats

#endif  // QTREE_NATS_ROUTES_H_

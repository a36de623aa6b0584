// What the commands do when given --nats. In a build without the NATS client, each throws.

#ifndef QTREE_NATS_ROUTES_H_
#define QTREE_NATS_ROUTES_H_

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "base/event_sink.h"
#include "live/input.h"
#include "nats/settings.h"
#include "qtree/event.h"
#include "trace/reader.h"

namespace qtree::nats {

// Starts `sink` once the broker has answered. `partition` is "K/N".
std::unique_ptr<live::Input> OpenStream(const Settings& settings, std::string_view partition,
                                        Protocol protocol, internal::EventSink& sink);

// Each returns false, having said why, if the broker did not get everything.
bool PublishToStream(const Settings& settings, const trace::ReadOptions& read);
// Runs until a stop signal.
bool Forward(const Settings& settings, const std::string& shm_name, Protocol protocol);

// Stores an order after all that the running publishers hold, and returns once they have heard of
// it and the running checkers have read it. Throws std::runtime_error, which says how far it got.
// Returns the checkers' objection, if they had one. A resolve is then not stored.
std::string SendOrder(const Settings& settings, const internal::Order& order);

}  // namespace qtree::nats

#endif  // QTREE_NATS_ROUTES_H_

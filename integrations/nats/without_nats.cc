// Stands in for routes.cc and forward_command.cc in a build without the NATS client.

#include <stdexcept>

#include "nats/routes.h"

namespace qtree::nats {
namespace {

constexpr const char* kNotBuilt =
    "this qtree was built without NATS; install its C client (libnats-dev) and build again";

}  // namespace

void FollowStream(const Settings& /*settings*/, std::string_view /*partition*/,
                  Protocol /*protocol*/, sidecar::LiveCheck& /*check*/) {
  throw std::runtime_error(kNotBuilt);
}

int PublishToStream(const Settings& /*settings*/, const trace::ReadOptions& /*read*/) {
  throw std::runtime_error(kNotBuilt);
}

}  // namespace qtree::nats

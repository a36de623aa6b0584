// Stands in for the rest of this folder in a build without the NATS client.

#include <stdexcept>

#include "nats/routes.h"

namespace qtree::nats {
namespace {

constexpr const char* kNotBuilt =
    "this qtree was built without NATS; install its C client (libnats-dev) and build again";

}  // namespace

std::unique_ptr<live::Input> OpenStream(const Settings& /*settings*/,
                                        std::string_view /*partition*/, Protocol /*protocol*/,
                                        internal::EventSink& /*sink*/) {
  throw std::runtime_error(kNotBuilt);
}

bool Forward(const Settings& /*settings*/, const std::string& /*shm_name*/, Protocol /*protocol*/) {
  throw std::runtime_error(kNotBuilt);
}

bool PublishToStream(const Settings& /*settings*/, const trace::ReadOptions& /*read*/) {
  throw std::runtime_error(kNotBuilt);
}

std::string SendOrder(const Settings& /*settings*/, const internal::Order& /*order*/) {
  throw std::runtime_error(kNotBuilt);
}

}  // namespace qtree::nats

// Moves a host's rings into a stream. It reads ahead of the broker, and frees a slot only once its
// event is stored. So it can die at any moment and lose nothing.

#ifndef QTREE_NATS_FORWARDER_H_
#define QTREE_NATS_FORWARDER_H_

#include <atomic>
#include <chrono>
#include <string>

#include "nats/broker.h"
#include "nats/publisher.h"
#include "qtree/event.h"

namespace qtree::nats {

class Forwarder {
 public:
  // `broker` must outlive this. Throws Refusal, or std::invalid_argument for a bad name.
  Forwarder(const Broker& broker, std::string shm_name, Protocol protocol);

  // Once `stop` is set, it drains the rings and returns. False if the broker is away by then.
  bool Run(const std::atomic<bool>& stop);

 private:
  const std::chrono::seconds patience_;
  const std::string shm_name_;
  const Protocol protocol_;
  Publisher publisher_;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_FORWARDER_H_

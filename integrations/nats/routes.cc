#include "nats/routes.h"

#include <cstdint>
#include <cstdio>
#include <optional>
#include <thread>
#include <utility>

#include "io/console.h"
#include "io/stop_signal.h"
#include "io/text.h"
#include "nats/forwarder.h"
#include "nats/publisher.h"
#include "nats/roll_call.h"
#include "nats/stream_reader.h"

namespace qtree::nats {
namespace {

class StreamInput final : public live::Input {
 public:
  StreamInput(const Settings& settings, std::string_view partition, Protocol protocol,
              internal::EventSink& sink)
      : broker_(settings),
        receiver_(protocol, Partition::Parse(partition), sink),
        reader_(broker_, receiver_) {
    sink.Start(protocol);
  }

  void Poll() override { reader_.Poll(); }
  void Drain() override { reader_.Drain(); }
  void Finish() override { reader_.Finish(); }
  std::string Bookmark(bool whole) override { return reader_.Bookmark(whole); }
  void Resume(std::string_view bookmark) override { reader_.Resume(bookmark); }
  void ResumeBehind() override { reader_.ResumeBehind(); }

  [[nodiscard]] live::InputStats stats() const override {
    return {.backlog_events = reader_.messages_behind() * receiver_.events_per_message(),
            .connected = reader_.connected(),
            .publishers = receiver_.open_publishers(),
            .malformed_messages = receiver_.malformed_messages(),
            .is_deserted = reader_.is_deserted()};
  }

 private:
  const Broker broker_;
  Receiver receiver_;
  StreamReader reader_;
};

}  // namespace

std::unique_ptr<live::Input> OpenStream(const Settings& settings, std::string_view partition,
                                        Protocol protocol, internal::EventSink& sink) {
  return std::make_unique<StreamInput>(settings, partition, protocol, sink);
}

bool PublishToStream(const Settings& settings, const trace::ReadOptions& read) {
  const Broker broker(settings);
  Publisher publisher(broker);
  try {
    trace::ReadTraces(read, publisher);
  } catch (...) {
    publisher.Abandon();
    throw;
  }
  const bool closed = publisher.Close();
  // The caller will start the new replicas next. Their events are checked only if their publishers
  // have heard of the reset by then.
  if (closed && publisher.sent_reset()) std::this_thread::sleep_for(3 * kReconnectPeriod);
  const std::uint64_t undelivered = publisher.undelivered_events();
  if (closed && undelivered == 0) return true;
  if (publisher.outbox().stored_ticket() == 0)
    throw BrokerError("cannot reach " + broker.Describe());
  io::PrintError("could not deliver " +
                 (undelivered != 0 ? io::Counted(undelivered, "event") : "the closing notice") +
                 " while the broker was away; the checkers will count a loss");
  return false;
}

bool Forward(const Settings& settings, const std::string& shm_name, Protocol protocol) {
  const Broker broker(settings);
  Forwarder forwarder(broker, shm_name, protocol);
  std::fprintf(stderr, "qtree: forwarding shm:%s to %s\n", shm_name.c_str(),
               broker.Describe().c_str());
  if (forwarder.Run(io::stop_signalled)) return true;
  io::PrintError("stopping while the broker is away; events wait in the rings for the next " +
                 ("qtree forward --shm " + shm_name));
  return false;
}

std::string SendOrder(const Settings& settings, const internal::Order& order) {
  const Broker broker(settings);
  Publisher publisher(broker);
  publisher.Announce();
  if (!publisher.Flush(broker.patience)) throw BrokerError("cannot reach " + broker.Describe());

  std::optional<Connection> connection;
  std::optional<Muster> muster;
  std::string objection;
  try {
    muster.emplace(connection.emplace(broker));
    // Whoever has heard of the announcement, and stored all from before it, has nothing older.
    const std::uint64_t announced = publisher.outbox().stream_sequence();
    if (const std::size_t late = muster->Await(Role::kPublisher, announced, broker.patience)) {
      io::PrintWarning(io::Counted(late, "publisher") + " did not catch up in time; any old " +
                       "events that are still to come " +
                       (order.event ? "will count as lost" : "may open the incident again"));
    }
    if (!order.is_reset()) {
      muster->Await(Role::kChecker, announced, broker.patience);
      objection =
          muster->Ask(order).value_or("no monitor of " + broker.Describe() +
                                      " answered; it may be stopped, or of an earlier release");
    }
    publisher.SetSince(connection->Survey().last);
  } catch (const BrokerError& error) {
    publisher.Close();
    throw BrokerError(order.Name() + " was not sent to " + broker.Describe() + ": " + error.what());
  }

  if (!order.event && !objection.empty()) {
    publisher.Close();
    return objection;
  }
  publisher.Publish(order);
  const std::string advice = "; " + order.Retry();
  if (!publisher.Close()) {
    throw BrokerError(order.Name() + " may not have reached " + broker.Describe() + advice);
  }
  const std::uint64_t stored = publisher.outbox().stream_sequence();
  try {
    for (const auto& [role, name] :
         {std::pair{Role::kPublisher, "publisher"}, {Role::kChecker, "checker"}}) {
      if (const std::size_t late = muster->Await(role, stored, broker.patience)) {
        throw BrokerError(io::Counted(late, name) + " did not take it in time");
      }
    }
  } catch (const BrokerError& error) {
    throw BrokerError(order.Name() + " is in " + broker.Describe() + ", but " + error.what() +
                      advice);
  }
  return objection;
}

}  // namespace qtree::nats

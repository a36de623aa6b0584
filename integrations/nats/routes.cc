#include "nats/routes.h"

#include <cstdint>
#include <thread>

#include "io/console.h"
#include "io/text.h"
#include "nats/publisher.h"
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
  void Finish() override { reader_.Finish(); }

  [[nodiscard]] live::InputStats stats() const override {
    return {.backlog_events = reader_.messages_behind() * receiver_.events_per_message(),
            .connected = reader_.connected(),
            .publishers = receiver_.open_publishers(),
            .malformed_messages = receiver_.malformed_messages()};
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
  if (!publisher.ever_stored()) throw BrokerError("cannot reach " + broker.Describe());
  io::PrintError("could not deliver " +
                 (undelivered != 0 ? io::Counted(undelivered, "event") : "the closing notice") +
                 " while the broker was away; the checkers will count a loss");
  return false;
}

}  // namespace qtree::nats

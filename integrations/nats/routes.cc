#include "nats/routes.h"

#include <cstdint>

#include "cli/console.h"
#include "nats/publisher.h"
#include "nats/stream_reader.h"
#include "sidecar/stop_signal.h"
#include "trace/text.h"

namespace qtree::nats {

void FollowStream(const Settings& settings, std::string_view partition, Protocol protocol,
                  sidecar::LiveCheck& check) {
  const Broker broker(settings);
  Receiver receiver(protocol, Partition::Parse(partition), check);
  StreamReader reader(broker, receiver);
  const auto tick = [&] {
    check.Tick(sidecar::StreamStats{
        .connected = reader.connected(),
        .backlog_events = reader.messages_behind() * receiver.events_per_message(),
        .malformed_messages = receiver.malformed_messages()});
  };
  check.Start(protocol);
  while (!sidecar::StopRequested()) {
    reader.Poll();
    tick();
  }
  reader.Finish();
  tick();
}

int PublishToStream(const Settings& settings, const trace::ReadOptions& read) {
  const Broker broker(settings);
  Publisher publisher(broker);
  try {
    trace::ReadTraces(read, publisher);
  } catch (...) {
    publisher.Abandon();
    throw;
  }
  const bool closed = publisher.Close();
  const std::uint64_t undelivered = publisher.undelivered_events();
  if (closed && undelivered == 0) return 0;
  if (!publisher.ever_stored()) throw BrokerError("cannot reach " + broker.Describe());
  cli::PrintError("could not deliver " +
                  (undelivered != 0 ? trace::Counted(undelivered, "event") : "the closing notice") +
                  " while the broker was away; the checkers will count a loss");
  return cli::ExitCode(Verdict::kInconclusive);
}

}  // namespace qtree::nats

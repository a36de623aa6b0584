// A link to one stream, and the calls of JetStream's API. The client library has these too, but
// they wait for a reading thread, which a Link does not have.

#ifndef QTREE_NATS_CONNECTION_H_
#define QTREE_NATS_CONNECTION_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "nats/broker.h"
#include "nats/link.h"

namespace qtree::nats {

// The sequence numbers that a stream holds. When it is empty, `first` is 0 or above `last`.
struct Extent {
  std::uint64_t first = 0;
  std::uint64_t last = 0;
  std::uint64_t holes = 0;  // Numbers in between whose messages were deleted.
  bool replicated = false;
};

// The broker's word that it has stored a message.
struct Receipt {
  std::uint64_t ticket = 0;
  std::uint64_t sequence = 0;
};

class Connection {
 public:
  // Creates the stream if it is missing. `broker` must outlive this. See Link for `first_server`.
  explicit Connection(const Broker& broker, std::size_t first_server = 0);
  ~Connection();

  [[nodiscard]] Link& link() { return link_; }
  [[nodiscard]] const std::string& stream() const { return broker_.settings.stream; }

  // As of connecting, or the last Survey.
  [[nodiscard]] const Extent& extent() const { return extent_; }
  const Extent& Survey();

  // `topic` is what follows "qtree.NAME." in the subject. The receipt will carry `ticket`.
  void Publish(std::string_view topic, std::string_view bytes, std::uint64_t ticket);
  // The next that the link has read. Throws BrokerError if a message was turned down.
  std::optional<Receipt> TakeReceipt();

  // Returns the subject to pull from. The consumer lasts as long as this connection: a checker's
  // position belongs with its trees, so the broker keeps none. An empty `topics` stands for all.
  std::string AddConsumer(std::uint64_t first_sequence, std::string_view topics);

 private:
  class Answer;

  Answer Ask(const std::string& subject, std::string_view body);
  Answer CreateStream();
  void Learn(const Answer& info);
  // Such as "$JS.API.STREAM.INFO.orders".
  [[nodiscard]] std::string ApiSubject(std::string_view call) const;
  [[nodiscard]] std::string Subject(std::string_view topic) const;

  const Broker& broker_;
  Link link_;
  const std::string answer_prefix_ = Link::NewReplyPrefix();
  const std::string receipt_prefix_ = Link::NewReplyPrefix();
  const Link::Inbox answers_ = link_.Subscribe(answer_prefix_ + "*");
  const Link::Inbox receipts_ = link_.Subscribe(receipt_prefix_ + "*");
  std::uint64_t questions_ = 0;
  Extent extent_;
  std::vector<std::string> consumers_;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_CONNECTION_H_

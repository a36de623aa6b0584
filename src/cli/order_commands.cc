// qtree reset, qtree retire and qtree resolve

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>

#include "base/event_sink.h"
#include "base/order.h"
#include "base/text.h"
#include "cli/broker_flags.h"
#include "cli/catalog.h"
#include "io/console.h"
#include "nats/routes.h"
#include "shm/send_order.h"

namespace qtree::cli {
namespace {

using internal::Order;

void RequireSize(const std::string& flag, const std::string& text, std::size_t least,
                 std::size_t most) {
  if (least <= text.size() && text.size() <= most) return;
  throw std::invalid_argument(flag + " takes from " + std::to_string(least) + " to " +
                              std::to_string(most) + " bytes");
}

class OrderCommand : public Command {
 protected:
  Usage WithRouteFlags(Usage usage) {
    usage.flags.insert(usage.flags.begin(),
                       {"--shm", &name_, "NAME", "The name that the monitor uses; or give --nats"});
    usage.flags.push_back({"--patience", &broker_.patience_seconds, "SECONDS",
                           "How long to wait for the monitor or the broker"});
    return WithBrokerFlags(broker_, std::move(usage));
  }

  // A retire holds whatever the objection, since the monitor may yet hear of the source.
  int Send(const Order& order, const std::string& success) const {
    const std::string objection = ChoosesBroker(broker_, name_)
                                      ? nats::SendOrder(broker_, order)
                                      : shm::SendOrder(name_, order, PatienceOf(broker_));
    if (!objection.empty()) {
      if (!order.event) throw std::runtime_error(order.Failure() + ": " + objection);
      io::PrintWarning(objection);
    }
    io::Print(internal::Printable(success) + '\n');
    return 0;
  }

 private:
  std::string name_;
  nats::Settings broker_;
};

class ResetCommand final : public OrderCommand {
 public:
  Usage Describe() override {
    return WithRouteFlags(
        {"reset",
         "Tell a running monitor that a group's history was replaced, as by a restore",
         "qtree reset --shm orders --group 7",
         {{"--group", &group_, "G", "The group, whose old replicas have stopped", true}}});
  }

  int Run() override {
    return Send(Order::Reset(group_),
                "Group " + std::to_string(group_) + " is reset. Its new replicas may start.");
  }

 private:
  std::uint64_t group_ = 0;
};

class RetireCommand final : public OrderCommand {
 public:
  Usage Describe() override {
    return WithRouteFlags(
        {"retire",
         "Tell a running monitor that a member was removed on purpose",
         "qtree retire --shm orders --source n3",
         {{"--source", &source_, "NAME", "The member, which has stopped", true},
          {"--group", &group_, "G", "The one group that it has left; by default, all"}}});
  }

  int Run() override {
    RequireSize("--source", source_, 1, internal::kMaxSourceNameBytes);
    const std::string scope = group_ ? "group " + std::to_string(*group_) : "every group";
    return Send(Order::Retire(source_, group_),
                source_ + " is retired from " + scope + ". Its successor may start.");
  }

 private:
  std::string source_;
  std::optional<std::uint64_t> group_;
};

class ResolveCommand final : public OrderCommand {
 public:
  Usage Describe() override {
    return WithRouteFlags(
        {"resolve",
         "Tell a running monitor that an incident has been dealt with",
         "qtree resolve --shm orders --incident 7-0-2-5 --comment 'Rebuilt n3'",
         {{"--incident", &id_, "ID", "As `qtree status` gives it, or all", true},
          {"--comment", &comment_, "TEXT", "What was done, to be kept with the incident"}}});
  }

  int Run() override {
    constexpr std::size_t kMaxIdBytes = 128;
    RequireSize("--incident", id_, 1, kMaxIdBytes);
    RequireSize("--comment", comment_, 0, internal::kMaxCommentBytes);
    const std::string which =
        id_ == internal::kEveryIncident ? "Every incident" : "Incident " + id_;
    return Send(Order::Resolve(id_, comment_),
                which + " is resolved. A further violation would open it again.");
  }

 private:
  std::string id_;
  std::string comment_;
};

}  // namespace

std::unique_ptr<Command> NewResetCommand() { return std::make_unique<ResetCommand>(); }
std::unique_ptr<Command> NewRetireCommand() { return std::make_unique<RetireCommand>(); }
std::unique_ptr<Command> NewResolveCommand() { return std::make_unique<ResolveCommand>(); }

}  // namespace qtree::cli

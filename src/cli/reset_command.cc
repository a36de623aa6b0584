// qtree reset

#include <cstdint>
#include <string>

#include "cli/broker_flags.h"
#include "cli/catalog.h"
#include "io/console.h"
#include "nats/routes.h"
#include "qtree/ring.h"

namespace qtree::cli {
namespace {

class ResetCommand final : public Command {
 public:
  Usage Describe() override {
    return WithBrokerFlags(
        broker_, {"reset",
                  "Tell a running monitor that a group's history was replaced, as by a restore",
                  "qtree reset --shm orders --group 7",
                  {{"--shm", &name_, "NAME", "The name that the monitor uses; or give --nats"},
                   {"--group", &group_, "G", "The group, whose old replicas have stopped", true},
                   {"--patience", &broker_.patience_seconds, "SECONDS",
                    "How long to wait for the monitor or the broker"}}});
  }

  int Run() override {
    if (ChoosesBroker(broker_, name_)) {
      nats::ResetGroup(broker_, group_);
    } else {
      ResetGroup(name_, group_, PatienceOf(broker_));
    }
    io::Print("Group " + std::to_string(group_) + " is reset. Its new replicas may start.\n");
    return 0;
  }

 private:
  std::string name_;
  std::uint64_t group_ = 0;
  nats::Settings broker_;
};

}  // namespace

std::unique_ptr<Command> NewResetCommand() { return std::make_unique<ResetCommand>(); }

}  // namespace qtree::cli

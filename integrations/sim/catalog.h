// Which protocols can be simulated, and with which bugs.

#ifndef QTREE_SIM_CATALOG_H_
#define QTREE_SIM_CATALOG_H_

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "qtree/event.h"
#include "sim/bug.h"
#include "sim/random.h"
#include "sim/replica.h"

namespace qtree::sim {

struct Spec {
  Protocol protocol;
  Layout (*layout)(Random& random);
  std::vector<const Bug*> bugs;
  std::string_view variant = {};  // Empty for the protocol's usual replica.
};

std::span<const Spec> Catalog();
// "chained-hotstuff --variant jolteon"
std::string NameOf(const Spec& spec);

// These throw std::invalid_argument, with the valid names, if there is no such variant or bug.
const Spec& SpecOf(Protocol protocol, std::string_view variant = {});
const Bug& FindBug(const Spec& spec, std::string_view name);

// Each is defined beside its replica, in protocols/.
Layout PaxosLayout(Random& random);
Layout MultiPaxosLayout(Random& random);
Layout CheapPaxosLayout(Random& random);
Layout StoppablePaxosLayout(Random& random);
Layout FlexiblePaxosLayout(Random& random);
Layout FastPaxosLayout(Random& random);
Layout PbftLayout(Random& random);
Layout TendermintLayout(Random& random);
Layout RaftLayout(Random& random);
Layout HotStuffLayout(Random& random);
Layout ChainedHotStuffLayout(Random& random);
Layout HotStuffHeightsLayout(Random& random);
Layout JolteonLayout(Random& random);
Layout ZabLayout(Random& random);

}  // namespace qtree::sim

#endif  // QTREE_SIM_CATALOG_H_

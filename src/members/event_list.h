// An emitter that gathers one input's events into a batch.

#ifndef QTREE_MEMBERS_EVENT_LIST_H_
#define QTREE_MEMBERS_EVENT_LIST_H_

#include <cstdint>
#include <utility>
#include <vector>

#include "formats/input.h"
#include "qtree/event.h"

namespace qtree::members {

struct EventList {
  void Emit(const Event& event) { events.push_back(event.InGroup(group).From(source).At(line)); }

  void DeliverTo(formats::Feed& feed) {
    if (feed.protocol() == Protocol::kRaft) {
      for (Event& event : events) event = event.Indexed();
    }
    if (!events.empty()) feed.Accept(events);
    events.clear();
    if (lost != 0) feed.NoteLost(std::exchange(lost, 0));
  }

  // Given to each new event.
  std::uint64_t group = 0;
  SourceId source = 0;
  std::uint64_t line = 0;

  std::vector<Event> events;
  std::uint64_t lost = 0;
};

}  // namespace qtree::members

#endif  // QTREE_MEMBERS_EVENT_LIST_H_

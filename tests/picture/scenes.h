// From events to scenes, for tests.

#ifndef QTREE_TESTS_PICTURE_SCENES_H_
#define QTREE_TESTS_PICTURE_SCENES_H_

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "picture/scene.h"
#include "qtree/checker.h"

namespace qtree::picture {

// As a live monitor does, if there is a look-back, or else as a check of files does.
inline std::vector<Scene> ScenesOf(Protocol protocol, std::vector<Event> events,
                                   std::size_t look_back_events = 0) {
  trees::Album album(look_back_events);
  Checker checker({.protocol = protocol,
                   .on_violation = [&](const Violation& violation) { album.Notice(violation); },
                   .complete = true});
  std::uint64_t line = 0;
  for (Event& event : events) {
    event = event.At(++line);
    if (event.source != 0) {
      const std::string name = "n" + std::to_string(event.source);
      event = event.From(checker.Source(name));
      album.NameSource(event.source, name);
    }
    if (look_back_events > 0) album.Accept({&event, 1});
    checker.Check(event);
  }
  const Report report = checker.Finish();
  if (look_back_events == 0) {
    for (const Incident& incident : report.incidents) album.Notice(incident.first);
    album.Accept(events);
  }
  return Draw(album, report, nullptr);
}

}  // namespace qtree::picture

#endif  // QTREE_TESTS_PICTURE_SCENES_H_

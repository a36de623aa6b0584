// A run's pictures, as HTML or DOT.

#ifndef QTREE_PICTURE_PAGE_H_
#define QTREE_PICTURE_PAGE_H_

#include <string>
#include <string_view>
#include <vector>

#include "picture/scene.h"

namespace qtree::picture {

struct Page {
  Protocol protocol = Protocol::kPaxos;
  internal::SystemWords words = {};
  std::string input = {};  // What was checked: "run.jsonl", "shm:orders".
  Verdict verdict = Verdict::kInconclusive;
  Counters counters = {};
  Coverage coverage = {};
  std::vector<Waiting> waiting = {};
  std::vector<Notice> notices = {};
  const trace::Locator* locator = nullptr;  // For `waiting`.
  bool running = false;                     // The run goes on, so the page will be replaced.
  std::vector<Scene> scenes = {};
};

// "2 incidents (53 violations)", or "no violation".
std::string Findings(const Counters& counters);

// One file, with no script and no reference to any other.
std::string RenderHtml(const Page& page);

// What goes inside <head>, for a page with more on it.
std::string HeadHtml(std::string_view title, std::string_view further_policy);

// One graph, with a cluster for each scene.
std::string RenderDot(const Page& page);

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_PAGE_H_

// A run's pictures, as HTML or DOT. Users' text is escaped here and nowhere else.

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

// Its parts, for a page with more on it.
std::string HeadHtml(const Page& page, std::string_view further_policy);  // Inside <head>.
std::string HeaderHtml(const Page& page);
std::string IndexHtml(const std::vector<Scene>& scenes);
std::string ScenesHtml(const std::vector<Scene>& scenes);
// For element content only: no attribute holds users' text.
std::string HtmlText(std::string_view text);

// One graph, with a cluster for each scene.
std::string RenderDot(const Page& page);

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_PAGE_H_

#include "picture/rails.h"

#include <fmt/format.h>

#include <algorithm>
#include <cstddef>
#include <string_view>
#include <tuple>

#include "picture/style.h"

namespace qtree::picture {
namespace {

// In pixels. The style sheet makes a row at least kRowHeight high.
constexpr int kLaneWidth = 44;
constexpr int kRowHeight = 44;
constexpr int kNodeY = 20;

int LaneX(std::size_t lane) { return static_cast<int>(lane) * kLaneWidth + 34; }

// A node hands its lane down to its latest child, on the trunk if it has one there. The others take
// the first lanes that are free. So does an edge at fault, which is then seen to go round.
std::vector<std::size_t> AssignLanes(std::span<const Row> rows) {
  std::vector<std::size_t> lanes(rows.size());
  std::vector<bool> busy;
  const auto take_lane = [&] {
    const auto lane =
        static_cast<std::size_t>(std::find(busy.begin(), busy.end(), false) - busy.begin());
    busy.resize(std::max(busy.size(), lane + 1));
    busy[lane] = true;
    return lane;
  };
  for (std::size_t index = 0; index < rows.size(); ++index) {
    if (!rows[index].parent) lanes[index] = take_lane();
    std::vector<std::size_t> children;
    for (std::size_t child = rows.size() - 1; child > index; --child) {
      if (rows[child].parent == index) children.push_back(child);
    }
    std::ranges::sort(children, std::greater(), [&](std::size_t child) {
      return std::tuple(!rows[child].edge_at_fault, rows[child].stroke == Stroke::kTrunk, child);
    });
    for (const std::size_t child : children) {
      lanes[child] = child == children.front() ? lanes[index] : take_lane();
    }
    if (children.empty()) busy[lanes[index]] = false;
  }
  return lanes;
}

std::string EdgeClass(const Row& row) {
  const std::string stroke(kStrokes[static_cast<std::size_t>(row.stroke)].drawing);
  return row.edge_at_fault ? stroke + " fault" : stroke;
}

std::string Vertical(std::string_view style, int x, int top, std::string_view bottom) {
  return fmt::format(R"(<line class="{0}" x1="{1}" x2="{1}" y1="{2}" y2="{3}"/>)", style, x, top,
                     bottom);
}

// From a node, across to another lane and down it to the edge of the row. Or, upwards.
std::string Bend(std::string_view style, int node_x, int lane_x, int end_y) {
  return fmt::format(R"(<path class="{0}" d="M{1} {2}Q{3} {2} {3} {4}"/>)", style, node_x, kNodeY,
                     lane_x, end_y);
}

// Leaves row `from` for the lane at `lane_x`, and follows it to the top of row `to`.
void DrawDescent(std::string_view style, std::size_t from, int from_x, std::size_t to, int lane_x,
                 Rails& rails) {
  const bool bends = from_x != lane_x;
  if (bends) rails.strips[from] += Bend(style, from_x, lane_x, kRowHeight);
  rails.strips[from] += Vertical(style, lane_x, bends ? kRowHeight : kNodeY, "100%");
  for (std::size_t row = from + 1; row < to; ++row) {
    rails.strips[row] += Vertical(style, lane_x, 0, "100%");
  }
}

}  // namespace

Rails DrawRails(std::span<const Row> rows) {
  const std::vector<std::size_t> lanes = AssignLanes(rows);
  std::size_t lane_count = rows.empty() ? 0 : std::ranges::max(lanes) + 1;
  Rails rails = {.strips = std::vector<std::string>(rows.size())};
  for (std::size_t index = 0; index < rows.size(); ++index) {
    const Row& row = rows[index];
    const std::string style = EdgeClass(row);
    const int x = LaneX(lanes[index]);
    if (row.parent) {
      DrawDescent(style, *row.parent, LaneX(lanes[*row.parent]), index, x, rails);
      rails.strips[index] += Vertical(style, x, 0, std::to_string(kNodeY));
      if (row.edge_at_fault) {
        rails.strips[index] += fmt::format(R"(<path class="arrow" d="M{} 0h14l-7 11z"/>)", x - 7);
      }
    } else if (row.later_parent == index) {
      rails.strips[index] +=
          fmt::format(R"(<circle class="{}" cx="{}" cy="{}" r="10"/>)", style, x - 13, kNodeY);
    } else if (const auto below = row.later_parent) {
      const int lane_x = LaneX(lane_count++);
      DrawDescent(style, index, x, *below, lane_x, rails);
      rails.strips[*below] += Bend(style, LaneX(lanes[*below]), lane_x, 0);
    }
  }
  for (std::size_t index = 0; index < rows.size(); ++index) {
    rails.strips[index] += DrawGlyph(rows[index].glyph, LaneX(lanes[index]), kNodeY);
  }
  rails.width_pixels = LaneX(lane_count) - 10;
  return rails;
}

std::string DrawGlyph(Glyph glyph, int x, int y) {
  return fmt::format(R"(<use href="#shape{}" x="{}" y="{}"/>)", static_cast<int>(glyph), x, y);
}

}  // namespace qtree::picture

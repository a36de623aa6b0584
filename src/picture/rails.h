// Draws a scene's tree beside its rows, as version control tools draw history. Each row has an SVG
// strip of its own that stretches with it, so the text beside it is free to wrap.

#ifndef QTREE_PICTURE_RAILS_H_
#define QTREE_PICTURE_RAILS_H_

#include <span>
#include <string>
#include <vector>

#include "picture/scene.h"

namespace qtree::picture {

struct Rails {
  int width_pixels = 0;
  std::vector<std::string> strips;  // SVG elements, for each row.
};

Rails DrawRails(std::span<const Row> rows);

// The SVG element for a glyph that is centred on (x, y).
std::string DrawGlyph(Glyph glyph, int x, int y);

}  // namespace qtree::picture

#endif  // QTREE_PICTURE_RAILS_H_

// Reads a JSON Lines trace.

#ifndef QTREE_FORMATS_JSONL_INPUT_H_
#define QTREE_FORMATS_JSONL_INPUT_H_

#include "formats/input.h"

namespace qtree::formats {

Format JsonlFormat();

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_INPUT_H_

// Reads a binary recording. An event's "line" is its number in the file.

#ifndef QTREE_FORMATS_RECORDING_INPUT_H_
#define QTREE_FORMATS_RECORDING_INPUT_H_

#include <string_view>

#include "formats/input.h"

namespace qtree::formats {

bool LooksLikeRecording(std::string_view head);

Format RecordingFormat();

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_RECORDING_INPUT_H_

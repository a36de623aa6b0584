// Reads the fields that only a quorum, a change of members or a reply has, and sums up the names.

#ifndef QTREE_FORMATS_JSONL_DETAILS_H_
#define QTREE_FORMATS_JSONL_DETAILS_H_

#include <cstddef>

#include "formats/jsonl/record.h"
#include "formats/jsonl/tokens.h"

namespace qtree::formats {

inline constexpr std::size_t kMaxNamesInLine = 65536;

// `object` has been validated, and gave `common`. Throws BadLine.
DetailedRecord ReadDetails(const EventRecord& common, json::object object);

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_DETAILS_H_

// Puts values into a report as the user wrote them.

#ifndef QTREE_TRACE_VALUE_TEXTS_H_
#define QTREE_TRACE_VALUE_TEXTS_H_

#include "base/protocols.h"
#include "formats/text_pages.h"
#include "qtree/report.h"
#include "trace/reader.h"

namespace qtree::trace {

// Fills Violation::value_texts from `pages`, and rewrites the messages. For texts that the pages
// have dropped, regular files are read again as far as the last witness.
void ShowValueTexts(Report& report, const formats::TextPages& pages, const ReadOptions& read,
                    const internal::SystemWords& words);

}  // namespace qtree::trace

#endif  // QTREE_TRACE_VALUE_TEXTS_H_

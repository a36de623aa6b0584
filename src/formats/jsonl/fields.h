// The general path: any spelling of one JSON object, parsed by simdjson.

#ifndef QTREE_FORMATS_JSONL_FIELDS_H_
#define QTREE_FORMATS_JSONL_FIELDS_H_

#include <memory>
#include <string_view>

#include "formats/jsonl/record.h"

namespace qtree::formats {

class JsonFields {
 public:
  JsonFields();
  ~JsonFields();

  // `object` comes from JsonSplitter, within a ByteStream's window. The result's text is valid
  // until the next call. Throws BadLine.
  AnyRecord Parse(std::string_view object);

  // Throws BadLine for the first of these fields, which are malformed in the latest record.
  [[noreturn]] void Refuse(unsigned malformed) const;

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_FIELDS_H_

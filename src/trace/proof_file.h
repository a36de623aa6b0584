// What `qtree check --proof` writes: a header, and a line for each proof of a listed conviction.

#ifndef QTREE_TRACE_PROOF_FILE_H_
#define QTREE_TRACE_PROOF_FILE_H_

#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "formats/input.h"
#include "qtree/report.h"
#include "trace/reader.h"

namespace qtree::trace {

class ProofFile {
 public:
  // Gathers proofs from the reads that use `read`, which this must outlast. Throws InputError if
  // `path` cannot be written, or is one of `other_paths`.
  ProofFile(std::string path, std::span<const std::string> other_paths, ReadOptions& read);
  ProofFile(const ProofFile&) = delete;
  ProofFile& operator=(const ProofFile&) = delete;

  // Warns of each culprit that has no proof.
  void Write(const Report& report, const std::function<void(std::string_view)>& warn) const;

 private:
  std::string path_;
  std::vector<formats::Proof> proofs_;
};

}  // namespace qtree::trace

#endif  // QTREE_TRACE_PROOF_FILE_H_

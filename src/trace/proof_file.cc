#include "trace/proof_file.h"

#include <algorithm>
#include <set>
#include <utility>

#include "io/output_file.h"
#include "io/replace_file.h"
#include "io/text.h"

namespace qtree::trace {

ProofFile::ProofFile(std::string path, std::span<const std::string> other_paths, ReadOptions& read)
    : path_(std::move(path)) {
  io::CheckOutputPath(path_, other_paths);
  read.proofs = &proofs_;
}

void ProofFile::Write(const Report& report,
                      const std::function<void(std::string_view)>& warn) const {
  std::set<std::string> unproven;
  for (const Incident& incident : report.incidents) {
    unproven.insert(incident.culprits.begin(), incident.culprits.end());
  }
  std::string text = "{\"qtree_proof\":1}\n";
  for (const formats::Proof& proof : proofs_) {
    const auto convicts = [&proof](const Incident& incident) {
      return incident.violations_by_rule.contains(proof.rule) &&
             std::ranges::binary_search(incident.culprits, proof.culprit);
    };
    if (std::ranges::none_of(report.incidents, convicts)) continue;
    text.append(proof.json) += '\n';
    unproven.erase(proof.culprit);
  }
  io::ReplaceFile(path_, [&text](const std::string& path) {
    io::OutputFile file(path);
    file.Write(text);
    file.Close();
  });
  for (const std::string& culprit : unproven) {
    warn("--proof: no signed votes are at hand for the conviction of " + io::Quoted(culprit));
  }
}

}  // namespace qtree::trace

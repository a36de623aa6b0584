// Reads a node's consensus log into a queue, while the node rotates, repairs and purges its files.

#ifndef QTREE_INTEGRATIONS_COMETBFT_WAL_INPUT_H_
#define QTREE_INTEGRATIONS_COMETBFT_WAL_INPUT_H_

#include <cstdint>
#include <deque>
#include <optional>
#include <string_view>

#include "cometbft/wal.h"
#include "formats/input.h"
#include "members/member_input.h"

namespace qtree::cometbft {

class WalInput final : public members::MemberInput {
 public:
  explicit WalInput(const formats::InputFile& file);

  // Each Read adds up to a batch.
  std::deque<WalRecord>& records() { return records_; }

 private:
  members::LogFiles ListFiles() override;
  members::Frame Decode(std::string_view bytes, std::uint64_t offset) override;
  void BeginFile(formats::Feed& feed, std::uint64_t number) override;
  void TakeRecord(formats::Feed& feed) override;
  void Rewind(formats::Feed& feed) override;
  void Settle(formats::Feed& feed) override;
  // A node begins its log only once it has caught up.
  [[nodiscard]] bool MayHaveNoFiles() const override { return true; }

  std::deque<WalRecord> records_;
  WalRecord decoded_;
  std::optional<std::uint64_t> file_number_;
};

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_WAL_INPUT_H_

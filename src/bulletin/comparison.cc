#include "bulletin/comparison.h"

#include <algorithm>
#include <bit>
#include <span>
#include <tuple>
#include <utility>

#include "base/model.h"

namespace qtree::bulletin {

namespace {

using internal::Ruler;
using internal::ValueSum;

constexpr std::size_t kMaxOffers = 3;
constexpr std::size_t kAnswerBytes = 272;
constexpr std::size_t kEventBytes = 160;  // The room that answers leave, but for a dispute.
constexpr std::uint64_t kFewEntries = 4;
constexpr int kRanksPerAnswer = 4;

ValueSum Total(std::span<const ValueSum> sums) {
  ValueSum total;
  for (const ValueSum& sum : sums) {
    const Round last = std::max(total.last, sum.last);
    total.Join(sum);
    total.last = last;
  }
  return total;
}

enum class CutAt : std::uint8_t { kGaps, kGapsFirst, kRanks };

// A peer probably has the entries that we lack, so sums that span a gap will not be comparable.
std::vector<ValueSum> Regroup(std::span<const ValueSum> sums, std::size_t most, CutAt where,
                              Ruler ruler) {
  struct Cut {
    std::uint64_t gap;
    int rank;
    std::size_t index;
  };
  std::vector<Cut> cuts;
  Round last = kRoot;
  for (std::size_t index = 0; index < sums.size(); last = std::max(last, sums[index++].last)) {
    if (index == 0 || sums[index].first <= last) continue;
    const std::uint64_t step = ruler.Step(last, sums[index].first);
    const std::uint64_t gap = where == CutAt::kRanks || step <= 1 ? 0 : step;
    if (gap != 0 || where != CutAt::kGaps)
      cuts.push_back({gap, ruler.Rank(last, sums[index].first), index});
  }
  const std::size_t kept = std::min(cuts.size(), most - 1);
  std::ranges::partial_sort(
      cuts, cuts.begin() + static_cast<std::ptrdiff_t>(kept), std::greater(),
      [](const Cut& cut) { return std::tuple(cut.gap, cut.rank, cut.index); });
  cuts.resize(kept);
  std::ranges::sort(cuts, {}, &Cut::index);

  std::vector<ValueSum> parts;
  std::size_t begin = 0;
  for (const Cut& cut : cuts) {
    parts.push_back(Total(sums.subspan(begin, cut.index - begin)));
    begin = cut.index;
  }
  if (!sums.empty()) parts.push_back(Total(sums.subspan(begin)));
  return parts;
}

// False if the values have gone.
bool TellEntries(const ValueSum& total, const View& view, std::vector<Note>& notes) {
  const std::vector<ValueSum> entries = view.Sums(total.first, total.last, /*rank=*/0);
  const Protocol protocol = view.heading().protocol;
  for (const ValueSum& entry : entries) view.TellAbout(ApplyOf(entry.first, protocol), notes);
  // A log also tells of its neighbours.
  std::erase_if(notes, [&](const Note& note) {
    return internal::IsLog(protocol) &&
           (note.event.round < total.first || note.event.round > total.last);
  });
  return std::ranges::any_of(notes, [](const Note& note) { return note.event.has_value; });
}

}  // namespace

Comparison::Result Comparison::Compare(const Sum& theirs, std::uint32_t sender, const View& view) {
  const ValueSum ours = Total(view.Sums(theirs.sum.first, theirs.sum.last));
  if (ours.count == 0) return {Outcome::kNothingHere, ours};
  Outcome outcome = ours.values == theirs.sum.values ? Outcome::kSame : Outcome::kOtherValues;
  if (ours.entries != theirs.sum.entries) outcome = Outcome::kOtherEntries;

  Question question = {theirs, outcome, ours.count, sender, sent_ + kSendings};
  if (outcome == Outcome::kOtherValues) {
    if (!dispute_ || ours.count < dispute_->count) dispute_ = question;
  } else if (outcome == Outcome::kOtherEntries || theirs.is_offer) {
    // Agreement is answered too, or a peer that has less would never learn of it.
    const auto earlier = std::ranges::find_if(questions_, [&](const Question& other) {
      return other.sender == sender && other.theirs.is_offer == theirs.is_offer &&
             other.theirs.sum.first == theirs.sum.first &&
             (theirs.is_offer || other.theirs.sum.last == theirs.sum.last);
    });
    if (earlier != questions_.end()) {
      question.answered_at = earlier->answered_at;
      questions_.erase(earlier);
    }
    if (questions_.size() == kMaxQuestions) questions_.erase(questions_.begin());
    questions_.push_back(question);
  }
  return {outcome, ours};
}

void Comparison::Write(const View& view, Writer& writer) {
  const Ruler ruler(view.heading().protocol);
  const std::vector<ValueSum> stretches =
      Regroup(view.Sums(kRoot, kLastRound), SIZE_MAX, CutAt::kGaps, ruler);
  for (const ValueSum& part : Regroup(stretches, kMaxOffers, CutAt::kGaps, ruler))
    writer.Add(Sum{part, /*is_offer=*/true});
  if (dispute_) Answer(*dispute_, view, writer);
  // Among many gaps there are more questions than answers. So the newest stretch also goes by
  // itself, and another in turn: by the golden ratio, which suits a peer that gets every nth.
  if (stretches.size() > kMaxOffers) {
    const std::uint64_t turn = static_cast<std::uint32_t>(sent_ * 0x9e37'79b9);
    writer.Add(Sum{stretches.back()});
    writer.Add(Sum{stretches[turn * stretches.size() >> 32]});
  }

  // The longest unanswered goes first. Only offers reach the newest entries, so in half of the
  // bulletins they go before the rest: at no fixed period, which might be that of the host's peers.
  const bool offers_first = std::popcount(sent_) % 2 == 0;
  std::vector<Question*> queue;
  for (Question& question : questions_) queue.insert(queue.begin(), &question);
  std::ranges::stable_sort(queue, {}, [&](const Question* question) {
    return std::tuple(question->outcome == Outcome::kSame,
                      offers_first && !question->theirs.is_offer, question->answered_at);
  });
  for (Question* question : queue) {
    question->is_in_draft = writer.room_bytes() > kEventBytes + 64;
    if (question->is_in_draft) Answer(*question, view, writer);
  }
}

void Comparison::Answer(const Question& question, const View& view, Writer& writer) {
  const ValueSum& theirs = question.theirs.sum;
  std::vector<ValueSum> sums = view.Sums(theirs.first, theirs.last);
  const ValueSum total = Total(sums);
  if (total.count == 0) return;
  if (question.outcome == Outcome::kSame) {
    writer.Add(Sum{total});
    return;
  }

  if (std::vector<Note> notes; total.count <= kFewEntries && TellEntries(total, view, notes)) {
    for (const Note& note : notes) writer.Add(note);
    return;
  }
  const Ruler ruler(view.heading().protocol);
  const bool is_dispute = question.outcome == Outcome::kOtherValues;
  // A range that is shorter here may need no cutting up.
  CutAt where = CutAt::kGaps;
  if (is_dispute || (total.first == theirs.first && total.last == theirs.last)) {
    where = is_dispute ? CutAt::kRanks : CutAt::kGapsFirst;
    sums = view.Sums(total.first, total.last,
                     std::max(ruler.Rank(total.first, total.last) - kRanksPerAnswer, 0));
  }
  const std::size_t room_bytes =
      std::min(kAnswerBytes, writer.room_bytes() - (is_dispute ? 0 : kEventBytes));
  const std::size_t most = std::max<std::size_t>(room_bytes / Writer::BytesOf({total}), 2);
  for (const ValueSum& part : Regroup(sums, most, where, ruler)) writer.Add(Sum{part});
}

void Comparison::NoteSent() {
  ++sent_;
  if (dispute_ && dispute_->expires_at == sent_) dispute_.reset();
  std::erase_if(questions_, [&](const Question& question) { return question.expires_at == sent_; });
  for (Question& question : questions_) {
    if (std::exchange(question.is_in_draft, false)) question.answered_at = sent_;
  }
}

}  // namespace qtree::bulletin

#include "bulletin/board.h"

#include <algorithm>
#include <string_view>
#include <tuple>
#include <utility>

#include "base/model.h"

namespace qtree::bulletin {

namespace {

// Notes are ranked by age only against those of their class.
auto ClassOf(const Note& note) {
  const Event& event = note.event;
  const Kind kind = event.kind();
  const bool is_personal = kind == Kind::kBase || (kind >= Kind::kVote && kind <= Kind::kTruncate);
  const bool starts_term = kind == Kind::kAdd && event.parent.major != event.round.major;
  return std::tuple(kind, starts_term, is_personal ? std::string_view(note.source) : "");
}

// Of the notes of one class and topic, only the highest is kept.
auto TopicOf(const Note& note, bool is_log) {
  const Event& event = note.event;
  const Kind kind = event.kind();
  std::uint64_t time = 0;
  if (kind == Kind::kAck || kind == Kind::kRestart) time = event.life();
  if (kind == Kind::kReply) time = event.began();
  const bool one_for_a_term = is_log && (kind <= Kind::kApply || kind == Kind::kAck);
  return std::tuple(time, is_log ? 0 : event.instance, event.round.major,
                    one_for_a_term ? 0 : event.round.minor);
}

// Of two with the same round, the one that says more.
auto HeightOf(const Note& note) {
  return std::tuple(note.event.round, bool{note.event.has_value},
                    note.event.op == internal::kPairedOp, note.on_trunk);
}

}  // namespace

void Board::ReplaceOwn(std::vector<Note> notes) { Merge(own_, std::move(notes), false); }

void Board::AddHeard(std::vector<Note> notes) { Merge(heard_, std::move(notes), true); }

void Board::Merge(std::vector<Item>& items, std::vector<Note> notes, bool keeps_old) const {
  const bool is_log = internal::IsLog(protocol_);
  struct Candidate {
    Item item;
    bool is_old;
  };
  std::vector<Candidate> all;
  all.reserve(items.size() + notes.size());
  for (Item& item : items) all.push_back({std::move(item), true});
  for (Note& note : notes) all.push_back({{std::move(note), 0, sent_ - kHeadStart}, false});
  items.clear();

  const auto place = [&](const Candidate& each) {
    return std::pair(ClassOf(each.item.note), TopicOf(each.item.note, is_log));
  };
  std::ranges::sort(all, std::greater(), [&](const Candidate& each) {
    return std::tuple(place(each), keeps_old || !each.is_old, HeightOf(each.item.note));
  });
  for (auto topic = all.begin(), end = topic; topic != all.end(); topic = end) {
    end = std::find_if(topic, all.end(),
                       [&](const auto& each) { return place(each) != place(*topic); });
    // A topic keeps its place in the queue, or one that changes often would crowd out the rest.
    if (const auto old = std::ranges::find(topic, end, true, &Candidate::is_old); old != end) {
      topic->item.told_at = old->item.told_at;
      topic->item.is_in_draft = old->item.is_in_draft;
    }
    const bool follows = !items.empty() && ClassOf(items.back().note) == ClassOf(topic->item.note);
    topic->item.depth = follows ? items.back().depth + 1 : 0;
    const bool is_vote = topic->item.note.event.kind() == Kind::kVote;
    if (keeps_old ? topic->item.depth < (is_vote ? kMaxHeardVotes : kMaxHeardDepth)
                  : !topic->is_old)
      items.push_back(std::move(topic->item));
  }
  if (items.size() <= kMaxItems) return;
  std::ranges::stable_sort(items, {}, &Item::depth);
  items.resize(kMaxItems);
}

void Board::Write(Writer& writer) {
  std::vector<Item*> queue;
  queue.reserve(own_.size() + heard_.size());
  for (Item& item : own_) queue.push_back(&item);
  const auto by_turn = [](const Item* item) { return std::pair(item->told_at, item->depth); };
  std::ranges::stable_sort(queue, {}, by_turn);
  // Our newest of each class are in every bulletin, since the last may have been lost.
  const std::size_t reserve_bytes = writer.room_bytes() / 4;
  for (Item* item : queue) {
    item->is_in_draft =
        item->depth == 0 && writer.room_bytes() > reserve_bytes && writer.Add(item->note);
  }
  for (Item& item : heard_) {
    item.is_in_draft = false;
    if (item.depth < kMaxHeardDepth) queue.push_back(&item);
  }
  std::ranges::stable_sort(queue, {}, by_turn);
  for (Item* item : queue) {
    item->is_in_draft = item->is_in_draft || writer.Add(item->note);
    if (!item->is_in_draft) break;
  }
}

void Board::NoteSent() {
  ++sent_;
  for (std::vector<Item>* items : {&own_, &heard_}) {
    for (Item& item : *items) {
      if (std::exchange(item.is_in_draft, false)) item.told_at = sent_;
    }
  }
}

std::size_t Board::bytes() const {
  constexpr std::size_t kNameBytes = 32;  // Only a long name takes any.
  return (own_.capacity() + heard_.capacity()) * (sizeof(Item) + kNameBytes);
}

}  // namespace qtree::bulletin

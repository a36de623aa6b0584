#include "sim/protocols/hotstuff.h"

namespace qtree::sim::hotstuff {

void Node::Tick() {
  if (TimedOut()) AskForView(disk_.view + 1);
}

void Node::Receive(NodeId from, const Message& message) {
  std::visit([&](const auto& body) { On(from, body); }, message);
}

bool Node::EnterView(View view) {
  if (view <= disk_.view) return false;
  disk_.view = view;
  new_views_ = {};
  ResetTimeout();
  return true;
}

void Node::AskForView(View view) {
  if (EnterView(view)) Send(kEveryone, NewView{view, disk_.highest_certified});
}

void Node::On(NodeId from, const NewView& new_view) {
  AskForView(new_view.view);  // Safety allows a move to a later view at any time.
  if (new_view.view != disk_.view || Leader(disk_.view) != host_.id()) return;
  NoteCertified(new_view.highest_certified);
  new_views_.Add(from);
  if (new_views_.voters() >= TwoThirds()) Propose();  // Only progress rests on this count.
}

void Node::Propose() {
  if (std::exchange(disk_.last_led, disk_.view) == disk_.view) return;
  host_.RecordLeading({static_cast<std::uint64_t>(disk_.view)});
  BlockRef parent = disk_.highest_certified;
  while (host_.faulty() && parent && host_.random().Percent(50)) parent = parent->parent;
  const Block block = {disk_.view, HeightOf(parent) + 1, host_.NewCommand(), parent};
  Send(kEveryone, Proposal{std::make_shared<const Block>(block)});
}

void Node::On(NodeId from, const Proposal& proposal) {
  const BlockRef& block = proposal.block;
  if (from != Leader(block->view) || ViewOf(block->parent) >= block->view) return;
  EnterView(block->view);
  NoteCertified(block->parent);
  OnProposal(block);
}

void Node::NoteCertified(const BlockRef& block) {
  if (!block) return;
  ReportCertified(block);
  if (block->view > ViewOf(disk_.highest_certified)) disk_.highest_certified = block;
}

void Node::ReportCertified(const BlockRef& block) {
  hotstuff_.Certified(block->view, ViewOf(block->parent), block->command);
}

// A view has one certified block, so such a parent is the locked block or was certified after it.
bool Node::RespectsLock(const BlockRef& block) const {
  return ViewOf(block->parent) >= ViewOf(disk_.locked) || host_.faulty() ||
         (block->view == disk_.view && Acts(kLockIgnored));
}

void Node::CastVote(Phase phase, const BlockRef& block, NodeId collector) {
  const std::pair step = {block->view, phase};
  if (block->view != disk_.view || step < disk_.last_vote) return;
  if (step == disk_.last_vote && !host_.faulty() &&
      (block == disk_.last_choice || !Acts(kDoubleVote))) {
    return;
  }
  disk_.last_vote = step;
  disk_.last_choice = block;
  hotstuff_.Voted(block->view, block->command, static_cast<std::uint64_t>(phase));
  Send(collector, Vote{phase, block});
}

void Node::On(NodeId from, const Vote& vote) {
  const Poll poll =
      Poll::OfView(vote.phase == Phase::kCommit ? QuorumFor::kCommit : QuorumFor::kAdd, 0,
                   vote.block->view, vote.block->command, static_cast<std::uint64_t>(vote.phase));
  teller_.Heard(poll, from);
  if (!CompletesQuorum(votes_[{vote.block->command, vote.phase}], from, TwoThirds())) return;
  teller_.Decided(poll);
  NoteCertified(vote.block);
  OnQuorum({vote.phase, vote.block});
}

void Node::Recount() {
  for (BlockRef block = disk_.executed; block != nullptr; block = block->parent) {
    ReportCertified(block);
    hotstuff_.ExecutedAfter(block->view, ViewOf(block->parent), block->command);
  }
}

void Node::Commit(const BlockRef& block) {
  hotstuff_.Committed(block->view, block->command);
  Execute(block);
}

void Node::Execute(const BlockRef& block) {
  if (HeightOf(block) <= HeightOf(disk_.executed)) return;
  Execute(block->parent);
  ReportCertified(block);  // For a monitor that attached since.
  hotstuff_.ExecutedAfter(block->view, ViewOf(disk_.executed), block->command);
  disk_.executed = block;
  disk_.state = Mix(disk_.state, block->command);
  hotstuff_.StateHashed(block->view, disk_.state);
  host_.RecordDecision(block->height, block->command);
}

}  // namespace qtree::sim::hotstuff

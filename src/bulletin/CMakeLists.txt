qtree_library(qtree_bulletin OBJECT
  doubts.cc format.cc standstills.cc view.cc board.cc comparison.cc judge.cc mailbox.cc correspondent.cc)
qtree_uses(qtree_bulletin qtree_report)

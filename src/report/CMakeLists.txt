qtree_library(qtree_report OBJECT cases.cc collector.cc culprits.cc incidents.cc json.cc notices.cc
              peers.cc prometheus.cc wording.cc)
qtree_uses(qtree_report qtree_check)

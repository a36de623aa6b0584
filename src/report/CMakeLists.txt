qtree_library(qtree_report OBJECT cases.cc collector.cc culprits.cc harm_wording.cc incidents.cc json.cc notices.cc
              peers.cc prometheus.cc wording.cc)
target_sources(qtree_report PRIVATE membership.cc standing.cc watch.cc)
qtree_uses(qtree_report qtree_check)

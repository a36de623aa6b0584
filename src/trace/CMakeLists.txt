qtree_library(qtree_trace check.cc frontier.cc locator.cc proof_file.cc reader.cc run_feed.cc
              value_texts.cc)
qtree_uses(qtree_trace qtree_formats qtree)
qtree_sees(qtree_trace qtree_runtime)

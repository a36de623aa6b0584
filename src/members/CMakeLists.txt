qtree_library(qtree_members log_file.cc log_reader.cc member_input.cc roster.cc)
qtree_uses(qtree_members qtree_formats)

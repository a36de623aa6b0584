/* Both C99 and C++11. A leader commits an entry that only it holds. */

#include <qtree/adapters_c.h>
#include <string.h>

static qtree_monitor_options options;

int main(void) {
  options.protocol = "raft";
  qtree_monitor* monitor = qtree_monitor_create(&options, NULL);
  const qtree_adapter raft = {qtree_monitor_new_producer(monitor, "n1", NULL), 7};
  qtree_raft_teller* teller = qtree_raft_teller_create(raft, 1, NULL);
  const uint64_t ids[] = {1, 2, 3};
  const qtree_voter_sets voters = {ids, 3, NULL, 0};

  /* Inside the library this is an exception, whatever the host's flags. */
  const qtree_quorum_sizes disjoint = {2, 1, 0};
  qtree_error error;
  if (qtree_raft_teller_configured(teller, 0, voters, &disjoint, &error)) return 1;
  if (strstr(error.message, "need not share") == NULL) return 2;

  qtree_raft_teller_configured(teller, 0, voters, NULL, NULL);
  qtree_raft_teller_elected(teller, 1, 0, 0);
  qtree_raft_appended(raft, 1, 1, 0, qtree_some(qtree_digest("x", 1)));
  qtree_raft_committed(raft, 1, 1, qtree_none());
  qtree_raft_teller_committed(teller, 1, 1, 1);
  qtree_raft_teller_destroy(teller);
  qtree_producer_close(raft.producer);

  const qtree_report* report = qtree_monitor_finish(monitor, NULL);
  const bool caught = report->violation_count == 1 && report->violations[0].group == 7 &&
                      strcmp(report->violations[0].rule, "short-quorum") == 0;
  qtree_monitor_destroy(monitor);
  return caught ? 0 : 3;
}

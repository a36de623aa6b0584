/* Compiles only against a libraft that this integration can watch. Later releases hide the log and
 * the fixture's servers, and earlier ones have no asynchronous snapshots. */

#include <raft.h>
#include <raft/fixture.h>
#include <raft/uv.h>

int Suitable(struct raft_fixture* fixture) {
  const struct raft* server = &fixture->servers[0].raft;
  return server->log.entries[server->log.front].term == server->log.snapshot.last_term &&
         server->fsm->snapshot_async != NULL;
}

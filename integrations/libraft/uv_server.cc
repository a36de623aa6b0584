#include "libraft/uv_server.h"

namespace qtree::libraft {
namespace {

constexpr unsigned kHeartbeatMs = 20;
constexpr unsigned kCampaignTimeoutMs = 150;
constexpr unsigned kNeverMs = 3'600'000;
constexpr std::size_t kSegmentBytes = std::size_t{1} << 20;

}  // namespace

UvServer::UvServer(uv_loop_t& loop, const std::string& directory, raft_id id,
                   const std::vector<std::string>& addresses)
    : loop_(loop), last_value_(uv_hrtime()) {  // So that no two runs write the same values.
  Require(raft_uv_tcp_init(&transport_, &loop), "raft_uv_tcp_init");
  Require(raft_uv_init(&io_, &loop, directory.c_str(), &transport_), "raft_uv_init");
  raft_uv_set_segment_size(&io_, kSegmentBytes);
  raft_uv_set_connect_retry_delay(&io_, kHeartbeatMs);
  Require(raft_init(&server_, &io_, &register_.fsm(), id, addresses.at(id - 1).c_str()),
          "raft_init");
  server_.data = this;
  raft_set_heartbeat_timeout(&server_, kHeartbeatMs);
  raft_set_election_timeout(&server_, kNeverMs);
  raft_set_install_snapshot_timeout(&server_, 10 * kHeartbeatMs);

  raft_configuration voters;
  raft_configuration_init(&voters);
  for (raft_id voter = 1; voter <= addresses.size(); ++voter) {
    Require(raft_configuration_add(&voters, voter, addresses[voter - 1].c_str(), RAFT_VOTER),
            "raft_configuration_add");
  }
  const int status = raft_bootstrap(&server_, &voters);
  raft_configuration_close(&voters);
  if (status != RAFT_CANTBOOTSTRAP) Require(status, "raft_bootstrap");
}

UvServer::~UvServer() {
  // libraft 0.15 crashes if closing cancels more than one of a leader's disk writes.
  while (server_.state == RAFT_LEADER && server_.last_stored < raft_last_index(&server_)) {
    uv_run(&loop_, UV_RUN_ONCE);
  }
  raft_close(&server_, [](raft* closed) { static_cast<UvServer*>(closed->data)->closed_ = true; });
  while (!closed_) uv_run(&loop_, UV_RUN_ONCE);
  raft_uv_close(&io_);
  raft_uv_tcp_close(&transport_);
}

void UvServer::Start() {
  const int status = raft_start(&server_);
  Require(status, raft_errmsg(&server_));
}

void UvServer::Campaign() {
  raft_set_election_timeout(&server_, server_.state == RAFT_LEADER ? kNeverMs : kCampaignTimeoutMs);
  // That call leaves a running timer alone.
  unsigned& timeout_ms = server_.follower_state.randomized_election_timeout;
  if (server_.state == RAFT_FOLLOWER && timeout_ms >= kNeverMs) timeout_ms = kCampaignTimeoutMs;
}

void UvServer::Load(unsigned writes) {
  if (server_.state != RAFT_LEADER || register_.pending() != 0) return;
  for (unsigned i = 0; i < writes; ++i) register_.Write(server_, ++last_value_);
}

}  // namespace qtree::libraft

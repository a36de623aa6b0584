// One of the example's servers. While it leads, it is its own client. `run` starts three.
//
// Five times a second it prints its monitor's report, as a real server would serve it. It stands
// for election only after SIGUSR1, since libraft 0.15 is unsafe once logs conflict.

#include <csignal>
#include <cstdint>
#include <cstdlib>
#include <exception>
#include <filesystem>
#include <iostream>
#include <string>
#include <vector>

#include "libraft/example/server.h"

namespace {

volatile std::sig_atomic_t campaigning = 0;

[[noreturn]] void Serve(const std::string& directory, raft_id id,
                        const std::vector<std::string>& addresses) {
  constexpr std::uint64_t kRequestPeriodMs = 10;
  constexpr std::uint64_t kReportPeriodMs = 200;
  uv_loop_t& loop = *uv_default_loop();
  std::filesystem::create_directories(directory);
  qtree::libraft::MonitoredServer server(loop, directory, id, addresses);
  server.replica().Start();

  for (std::uint64_t next_request = 0, next_report = 0;; uv_run(&loop, UV_RUN_ONCE)) {
    const std::uint64_t now = uv_now(&loop);
    server.ExchangeBulletins();
    if (campaigning != 0) server.replica().Campaign();
    if (now >= next_request && server.replica().machine().pending() == 0) {
      next_request = now + kRequestPeriodMs;
      if (server.Write(now)) server.Read();
    }
    if (now >= next_report) {
      next_report = now + kReportPeriodMs;
      std::cout << qtree::ReportAsJson(server.monitor().Current()) << std::flush;
    }
  }
}

}  // namespace

int main(int argc, char** argv) {
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGUSR1, [](int) { campaigning = 1; });
  const int id = argc > 3 ? std::atoi(argv[2]) : 0;
  if (id < 1 || id > argc - 3) {
    std::cerr << "usage: qtree-libraft-example DIRECTORY ID ADDRESS...\n"
                 "ID counts from 1, and picks this server's own from all the addresses.\n";
    return 2;
  }
  try {
    Serve(argv[1], id, {argv + 3, argv + argc});
  } catch (const std::exception& error) {
    std::cerr << "qtree-libraft-example: " << error.what() << '\n';
    return 2;
  }
}

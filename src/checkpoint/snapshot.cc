#include "checkpoint/snapshot.h"

#include <unistd.h>

#include <span>
#include <vector>

#include "checkpoint/block_file.h"
#include "checkpoint/records.h"

namespace qtree::checkpoint {

std::unique_ptr<Child> StartSnapshot(internal::Engine& engine, Protocol protocol,
                                     const std::string& path, std::uint64_t id) {
  std::unique_ptr<Child> child;
  engine.WithShards([&](std::span<internal::Shard* const> shards) {
    // Copied first, since another thread may hold the collector's locks at the fork.
    const std::vector<std::string> names = engine.collector().names();
    const internal::Collector::Findings findings = engine.collector().findings();
    child = std::make_unique<Child>([&] {
      unlink(path.c_str());  // A killed monitor's child may still be writing to it.
      BlockFile file = BlockFile::Create(path, id);
      RecordWriter writer(protocol, [&](const Block& block) { file.Append(block); });
      for (const std::string& name : names) writer.NoteName(name);
      writer.NoteFindings(findings);
      for (const internal::Shard* shard : shards) shard->Recite(writer);
      engine.collector().watch().Recite(writer);  // Only shards and this thread take its lock.
      writer.Flush();
      file.Sync();
    });
  });
  return child;
}

}  // namespace qtree::checkpoint

// The blocks of a large file that has changed since the last commit: a volume's active table and
// write path, over a map that nothing shares. Its writer needs the namespaces' write lock, and its
// reader their state lock.
#pragma once

#include "core/blocks/image_writer.h"
#include "core/namespaces/edit/edit_budget.h"

namespace logstor {

inline MapHead map_of(const Inode& file) { return {file.tree.pid(), file.count}; }

class FileBody {
 public:
  FileBody(BlockLayer& blocks, EditBudget& budget, const Inode& file)
      : map(map_of(file)),
        pending(blocks.store, blocks.cost, {}),
        writer(blocks, map, pending,
               {[&budget, &blocks](uint64_t log_cost) {
                  return budget.admit_blocks(log_cost, blocks.zones.allocator().files_limit());
                },
                [](const ReadToken& /*token*/, uint64_t /*leaf*/) { return kNullPid; },
                [this, &budget](bool /*freeing*/) {
                  const TableLoad before = std::exchange(load_, pending.active_load());
                  budget.add_blocks(load_.log_cost - before.log_cost,
                                    load_.sectors - before.sectors);
                }}) {}

  MapHead map;
  PendingWrites pending;
  ImageWriter writer;
  // Trimming has left nothing between the file's end and this block.
  BlockAddress trimmed_to{};

 private:
  TableLoad load_{};
};

}  // namespace logstor

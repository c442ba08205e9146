// The blocks of a large file that has changed since the last commit: a volume's active table and
// write path, over a map that nothing shares. Its writer needs the namespaces' write lock, and its
// reader their state lock.
#pragma once

#include "core/edit/edit_budget.h"
#include "core/volume/block_writer.h"

namespace logstor {

inline MapHead map_of(const Node& file) { return {file.tree.pid(), file.count}; }

class FileBody {
 public:
  FileBody(Context& context, SectorAllocator& allocator, const CommitCost& cost, EditBudget& budget,
           const Node& file)
      : map(map_of(file)),
        pending(context.store, cost, {}),
        writer(context, allocator, cost, map, pending,
               {[&budget](uint64_t log_cost) { return budget.check_log(log_cost); },
                [](uint64_t /*leaf*/) { return kNullPid; },
                [this, &context, &budget](uint64_t blocks, bool /*freeing*/) {
                  const uint64_t before = std::exchange(log_cost_, pending.active_log_cost());
                  budget.add_blocks(log_cost_ - before);
                  context.writeback.note_written(blocks);
                }}) {}

  MapHead map;
  PendingWrites pending;
  BlockWriter writer;
  // Trimming has left nothing between the file's end and this block.
  BlockAddress trimmed_to{};

 private:
  uint64_t log_cost_ = 0;
};

}  // namespace logstor

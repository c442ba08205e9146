// The uncommitted block writes of one large file in a namespace. Like a volume, it has its own
// PendingWrites and ImageWriter, over a forward map (the tree from block addresses to sectors) that
// no snapshot shares. It exists from the file's first block change until the next commit.
//
// The caller holds the namespaces' write lock to use `writer`, and either the write lock or the
// state lock to read the file. A write fails with kLogFull if the earlier edits must be committed
// first, and with kNoSpace, kReadOnly, kDamaged or kIo (see image_writer.h). A failed write to the
// device can stop the store (turn it read-only until it is reopened).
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
  // The progress of a truncation: no block from the file's end up to `trimmed_to` has data.
  BlockAddress trimmed_to{};

 private:
  TableLoad load_{};
};

}  // namespace logstor

// The view of the namespaces that requests get from the InodeStore. Besides all that an InodeView
// reads, it reads the blocks of large files, including the writes that are not committed yet.
//
// The caller holds the namespaces' state lock or their write lock. To read blocks, it must not hold
// the commit lock or the map lock. A read fails with kDamaged or kIo if metadata or a block cannot
// be read and verified.
#pragma once

#include "core/namespaces/edit/file_body.h"
#include "core/namespaces/edit/inode_view.h"

namespace logstor {

class LiveView : public InodeView {
 public:
  LiveView(BlockLayer& blocks, Pid root, const Edits& edits)
      : InodeView(blocks.store.objects(), blocks.damage, root, edits), blocks_(blocks) {}

  // Calls `use` with an ImageReader for `file`, and returns its result. `file` must have the
  // kMapped flag. The reader is valid only during the call.
  template <class Use>
  auto with_blocks(const Inode& file, const Use& use) const {
    const MapHead map = logstor::map_of(file);
    const InodeEdit* edit = edit_of(file.id);
    return use(
        ImageReader(blocks_, map, edit != nullptr && edit->body ? &edit->body->pending : nullptr));
  }

 private:
  BlockLayer& blocks_;
};

}  // namespace logstor

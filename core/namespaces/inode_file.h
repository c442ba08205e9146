// An open regular file in a namespace. A small file's bytes are one object, which each change
// rewrites whole. Once the file is written past kMaxContentSize, it is stored like a volume: as 4
// KiB data blocks, under a forward map (a tree from block addresses to sectors). Its Hold (see
// orphan_list.h) keeps the file usable after it is unlinked.
//
// Thread-safe; the caller holds no lock of the core. A read fails with kDamaged or kIo. A change
// can also fail with kNoSpace, kLogFull or kReadOnly. A write or a resize past the largest file
// size fails with kTooLarge. A failed commit or write to the device can stop the store (turn it
// read-only until it is reopened); see inode_store.h. A long write or discard is a series of
// changes, so it can fail halfway, and other changes can come in between. Shrinking a large file
// sets its size at once, and leaves the blocks past the end for the OrphanCleaner to free. flush()
// commits all namespaces.
#pragma once

#include "core/base/file.h"
#include "core/namespaces/edit/inode_store.h"
#include "core/namespaces/orphan_list.h"

namespace logstor {

class InodeFile : public File {
 public:
  InodeFile(InodeStore& inodes, OrphanList& orphans, Hold hold)
      : inodes_(inodes),
        orphans_(orphans),
        id_(OrphanList::held_by(hold)),
        hold_(std::move(hold)) {}

  InodeId id() const { return id_; }

  Result<size_t> read(uint64_t offset, MutableBytes out) const override;
  Result<std::optional<uint64_t>> seek_data(uint64_t offset) const override;
  Result<std::optional<uint64_t>> seek_hole(uint64_t offset) const override;

  Status discard(uint64_t offset, uint64_t length) override;
  Status resize(uint64_t size) override;
  Status extend(uint64_t size) override;

 private:
  // Drafts one change of an operation, and returns whether that completes the operation.
  using Step = absl::FunctionRef<Result<bool>(Change&, const Inode&)>;

  Status accept(uint64_t offset, Bytes data) override;
  Status commit() override { return inodes_.flush(); }

  Status change_in_steps(Step step);
  Result<bool> draft_resize(Change& change, const Inode& file, uint64_t size);

  InodeStore& inodes_;
  OrphanList& orphans_;
  const InodeId id_;
  const Hold hold_;
};

}  // namespace logstor

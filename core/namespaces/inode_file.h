// An open file of a namespace. A small one is rewritten whole, as an object. Once it is written
// past kMaxContentSize, it is kept like a volume: in zones, under a forward map.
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
  // Drafts one change, and returns whether it was the last.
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

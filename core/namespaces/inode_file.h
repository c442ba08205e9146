// An open file of a namespace. A small one is rewritten whole, as an object. Once it is written
// past kMaxContentSize, it is kept like a volume: in zones, under a forward map.
#pragma once

#include "core/base/file.h"
#include "core/namespaces/edit/inode_store.h"
#include "core/namespaces/orphan_list.h"

namespace logstor {

class NodeFile : public File {
 public:
  NodeFile(NodeStore& nodes, Chores& chores, Hold hold)
      : nodes_(nodes), chores_(chores), id_(Chores::held_by(hold)), hold_(std::move(hold)) {}

  NodeId id() const { return id_; }

  Result<size_t> read(uint64_t offset, MutableBytes out) const override;
  Result<std::optional<uint64_t>> seek_data(uint64_t offset) const override;
  Result<std::optional<uint64_t>> seek_hole(uint64_t offset) const override;

  Status discard(uint64_t offset, uint64_t length) override;
  Status resize(uint64_t size) override;
  Status extend(uint64_t size) override;

 private:
  // Drafts one change, and returns whether it was the last.
  using Step = absl::FunctionRef<Result<bool>(Change&, const Node&)>;

  Status accept(uint64_t offset, Bytes data) override;
  Status commit() override { return nodes_.flush(); }

  Status change_in_steps(Step step);
  Result<bool> draft_resize(Change& change, const Node& file, uint64_t size);

  NodeStore& nodes_;
  Chores& chores_;
  const NodeId id_;
  const Hold hold_;
};

}  // namespace logstor

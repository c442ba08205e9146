#include "core/maintenance/compact/leaf_copies.h"

#include <algorithm>

#include "core/blocks/map/forward_map.h"

namespace logstor {
namespace {

void keep_distinct(std::vector<Pid>& nodes) {
  std::erase(nodes, kNullPid);
  std::ranges::sort(nodes);
  nodes.erase(std::unique(nodes.begin(), nodes.end()), nodes.end());
}

}  // namespace

Status LeafCopies::find_roots() {
  const CatalogRecord record = TRY(catalog_.read());
  for (VersionId id = kNoVersion;
       const std::optional<Version> version = TRY(tree_.next_after(id));) {
    id = version->id;
    if (raw(id) == record.reaping) {
      half_reaped_ = version->map.pid();
      reaped_leaves_ = record.reaped_leaves;
    } else {
      nodes_.front().push_back(version->map.pid());
    }
  }
  keep_distinct(nodes_.front());
  return {};
}

Result<std::vector<Pid>> LeafCopies::at(uint64_t leaf) {
  const ReadToken& token = tree_.token();
  const std::optional<uint64_t> last = std::exchange(last_, std::nullopt);
  unsigned level = 0;
  if (!last) {
    TRY(find_roots());
  } else {
    while (level < kTreeLevels && slot_at(level, *last) == slot_at(level, leaf)) ++level;
  }
  for (; level < kTreeLevels; ++level) {
    std::vector<Pid>& children = nodes_[level + 1];
    children.clear();
    for (const Pid node : nodes_[level]) {
      children.push_back(TRY(MapNode::read_child(token, node, slot_at(level, leaf))));
    }
    if (last) effort_ += children.size();
    keep_distinct(children);
  }
  last_ = leaf;

  std::vector<Pid> leaves = nodes_.back();
  if (leaf >= reaped_leaves_) leaves.push_back(TRY(find_leaf(token, half_reaped_, leaf)));
  keep_distinct(leaves);
  return leaves;
}

}  // namespace logstor

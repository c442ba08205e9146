#include "core/namespaces/orphan_cleaner.h"

#include <spdlog/spdlog.h>

#include "core/namespaces/edit/file_body.h"

namespace logstor {
namespace {

constexpr int kStepsPerWork = 512;
constexpr size_t kLeftoversPerSearch = 256;
constexpr BlockAddress kLastBlock = block_of(kMaxImageSize);

}  // namespace

Result<bool> draft_trim(Change& change, NodeEdit& file, uint64_t size) {
  change.mark_as_freeing();
  if (!file.node.has(kMapped)) return false;
  const BlockAddress from = std::max(block_of(sphere::round_up(size, kBlockSize)),
                                     file.body ? file.body->trimmed_to : BlockAddress{});
  const BlockAddress first = TRY(change.before().with_blocks(
      file.node, [&](const ImageReader& blocks) { return blocks.next_data(from, kLastBlock); }));
  if (first == kLastBlock) return false;
  change.change_blocks(file, [first](FileBody& body) -> Status {
    BlockAddress next{};
    TRY(body.writer.discard_leaf(first, kLastBlock, next));
    body.trimmed_to = next;
    return {};
  });
  return true;
}

Status draft_trim(Change& change, const Node& file) {
  NodeEdit& edit = change.edit(file);
  edit.node.changed = file.changed;
  if (TRY(draft_trim(change, edit, file.size))) return {};
  edit.node.clear(kTrimming);
  if (file.size == 0) edit.node.clear(kMapped);
  return {};
}

void Tidier::start_thread() {
  worker_.start("tidier", [this] {
    const Result<bool> more = work();
    if (!more) spdlog::error("cannot free removed files: {}", more.error().message);
    if (more.value_or(false)) worker_.schedule();
  });
  worker_.schedule();
}

Result<bool> Tidier::work() {
  for (int steps = 0; steps < kStepsPerWork; ++steps) {
    if (!TRY(step())) return false;
  }
  return true;
}

Result<bool> Tidier::step() {
  NodeId id = kNoNode;
  bool more = true;
  const Status status = nodes_.try_change([&](Change& change) -> Status {
    id = chores_.take();
    if (id != kNoNode) return draft(change, id);
    more = TRY(find_leftovers(change.before()));
    return {};
  });
  if (status) return more;
  TRY(context_.store.check_writable());
  // One damaged file must not keep the rest from being freed. The next mount tries again.
  chores_.drop(id);
  spdlog::error("cannot {}: {}",
                id == kNoNode ? "look for removed files to free" : "free a removed file",
                status.error().message);
  return true;
}

Status Tidier::draft(Change& change, NodeId id) {
  const Result<Node> found = change.before().node(id);
  if (found.failed_with(Fault::kNotFound)) return {};
  const Node node = TRY(found);
  const bool is_abandoned = node.has(kUnlinked) && !chores_.is_held(id);
  if (!is_abandoned && !node.has(kTrimming)) return {};

  chores_.add(id);  // Until a step finds nothing to do.
  if (!is_abandoned) return draft_trim(change, node);
  NodeEdit& edit = change.edit(node);
  if (node.has(kMapped) && node.size != 0) {
    edit.node.size = 0;
    edit.node.set(kTrimming);
    change.mark_as_freeing();
    change.change_blocks(edit, [](FileBody& body) {
      body.trimmed_to = {};
      return Status();
    });
    return {};
  }
  edit.is_removed = !TRY(draft_trim(change, edit, 0));
  return {};
}

Result<bool> Tidier::find_leftovers(const NodeView& view) {
  if (!next_leftover_) return false;
  const NodeId from = *std::exchange(next_leftover_, std::nullopt);
  const auto search = [&](const BTreeItem& item) -> Result<bool> {
    const auto space = static_cast<NamespaceId>(item.key);
    // So that a damaged namespace is passed over.
    next_leftover_ = NodeId{raw(node_at(space, kMaxSerial + 1)) + 1};
    const Pid untidy = TRY(view.objects().read<NamespaceRecord>(Pid{item.value})).untidy.pid();
    const uint64_t first =
        std::max(space == namespace_of(from) ? serial_of(from) : 0, kUntidyAnchor.key + 1);
    size_t count = 0;
    TRY(BTree(view.objects(), untidy)
            .scan(first, kMaxSerial, [&](const BTreeItem& node) -> Result<bool> {
              chores_.add(node_at(space, node.key));
              if (++count < kLeftoversPerSearch) return true;
              next_leftover_ = node_at(space, node.key + 1);
              return false;
            }));
    return false;
  };
  TRY(BTree(view.objects(), view.root()).scan(raw(namespace_of(from)), kNamespaceIds - 1, search));
  return next_leftover_.has_value();
}

}  // namespace logstor

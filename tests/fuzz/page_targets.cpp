// What pages hold: partitions of objects, B-trees, nodes and extended attributes.

#include "core/namespaces/btree/btree_editor.h"
#include "core/namespaces/inode/inode.h"
#include "core/namespaces/inode/xattrs.h"
#include "store/large/whole_object.h"
#include "store/object/partition_image.h"
#include "tests/fuzz/target.h"
#include "tests/support/store_rig.h"

namespace logstor::fuzz {
namespace {

using sphere::IndirectoryEntry, sphere::PartitionFill, sphere::PartitionImage;

// An empty store. Copying one is much quicker than creating it.
std::unique_ptr<sphere::Store> fresh_store() {
  static sphere::SimulatedDisk host(1);
  static const sphere::StoreOptions options = [] {
    sphere::StoreOptions chosen = sphere::test::small_options(2 * kMiB);
    chosen.log_size = sphere::kMinLogSize;
    MUST(sphere::Store::create(host, chosen));
    for (const std::string file : {"log", "segment"}) host.copy(file, "empty/" + file);
    return chosen;
  }();
  for (const std::string file : {"log", "segment"}) host.copy("empty/" + file, file);
  return MUST(sphere::Store::open(host, options));
}

// Makes a partition of a fill, that many entries, and object space.
sphere::PartitionId plant_partition(sphere::Store& store, Bytes input) {
  const sphere::PartitionId id = partition_of(MUST(MUST(store.begin()).allocate(Shape::scalar(8))));
  const auto overwrite = [&](sphere::Place place, Bytes bytes) {
    auto latch = MUST(store.journal().cache().latch(place.page));
    sphere::copy_bytes(bytes, MutableBytes(latch.change().payload).subspan(place.offset));
  };
  const sphere::PartitionLayout layout = MUST(store.objects().open(id)).layout;
  const auto fill = take_padded<PartitionFill>(input);
  const size_t entries = std::min<size_t>(fill.entries, sphere::kEntriesPerPage);
  overwrite(layout.entry(0), take_bytes(input, entries * sizeof(IndirectoryEntry)));
  overwrite(layout.object_space(0), take_bytes(input, sphere::kPagePayload));
  overwrite(MUST(store.heap().partitions.place_of(id)) + offsetof(sphere::PartitionEntry, fill),
            bytes_of(fill));
  return id;
}

// An image agrees with the reader of single objects, and compaction keeps what is live.
void run_partition(Bytes input) {
  const auto store = fresh_store();
  const sphere::PartitionId id = plant_partition(*store, input);
  const ObjectReader& objects = store->objects();
  for (uint32_t index = 0; index < 8; ++index) {
    const Pid pid = pid_at(id, index);
    std::vector<Pid> targets;
    std::ignore = objects.append_targets(pid, targets);
    const Result<sphere::Layout> layout = sphere::layout_of(objects, {pid});
    std::string start(layout ? std::min<uint64_t>(layout->size, 9000) : 0, '\0');
    std::ignore = sphere::read_object(objects, {pid}, 0, as_mutable_bytes(start));
  }

  Result<PartitionImage> image = PartitionImage::read(store->heap(), id);
  if (const auto live = image ? image->trace() : Failure(image.error())) {
    image->compact(*live);
    PROPERTY(!image->has_garbage(*live) && MUST(image->trace()).size() <= live->size());
    for (uint32_t index = 0; index < live->size(); ++index) {
      if (!(*live)[index]) continue;
      std::string stored(image->entries()[index].size, '\0');
      MUST(objects.read(pid_at(id, index), 0, as_mutable_bytes(stored)));
      PROPERTY(stored == text_of(image->contents(index)));
    }
  }
  std::ignore = store->collector().collect_all();
  if (Result<History> history = store->begin())
    std::ignore = history->allocate(Shape::scalar(4000));
}

Samples partition_samples() {
  using sphere::Kind;
  const auto local = [](uint32_t index) {
    return text_of(
        bytes_of(Reference(pid_at(partition_at(sphere::Regime::kSmallObjects, 0), index))));
  };
  sphere::TypeDescriptor descriptor{};
  descriptor.size = 16;
  descriptor.references.add(8);
  const std::vector<std::pair<Shape, std::string>> objects{
      {Shape::napier(3, 32), local(1) + local(3) + local(4) + "a scalar"},
      {{Kind::kInstance, 16, 2}, "instance" + local(0)},
      {sphere::kDescriptorShape, text_of(bytes_of(descriptor))},
      {{sphere::kForward, 8, 0}, local(6)},
      {{sphere::kLarge, 32, 0}, local(5) + text_of(bytes_of(Le64{5000})) + std::string(16, '\1')},
      {Shape::reference_array(2), local(6) + local(6)},
      {Shape::scalar(8), "contents"},
      {Shape::scalar(8), "garbage!"}};
  std::string entries;
  std::string space;
  for (const auto& [shape, contents] : objects) {
    entries += text_of(bytes_of(IndirectoryEntry{static_cast<uint32_t>(space.size()), shape.size,
                                                 raw(shape.kind), 0, shape.info, space.empty()}));
    space += contents;
  }
  const PartitionFill fill{static_cast<uint32_t>(space.size()),
                           static_cast<uint32_t>(objects.size()), 0};
  return {text_of(bytes_of(fill)) + entries + space};
}

// The input is nodes, the root first: a level, a count, and that many keys and values of a byte.
// An inner node's values choose among the nodes.
Pid plant_btree(History& history, Bytes input) {
  std::array<Pid, 8> pids{};
  for (Pid& pid : pids) pid = MUST(history.allocate(Shape::scalar(sizeof(BTreeNode))));
  for (const Pid pid : pids) {
    BTreeNode node{};
    node.level = take_padded<Le8>(input);
    for (size_t slot = size_t{take_padded<Le8>(input)} % (kBTreeSlots + 1); slot-- > 0;) {
      node.keys[slot] = take_padded<Le8>(input).value();
      const uint8_t value = take_padded<Le8>(input);
      node.values[slot] = node.level == 0 ? value : raw(pids[value % pids.size()]);
    }
    MUST(history.write(pid, 0, bytes_of(node)));
  }
  return pids.front();
}

Result<std::map<uint64_t, uint64_t>> list(const BTree& tree) {
  std::map<uint64_t, uint64_t> items;
  TRY(tree.scan(0, UINT64_MAX, [&](const BTreeItem& item) {
    PROPERTY(item.value != 0 && (items.empty() || item.key > items.rbegin()->first));
    items[item.key] = item.value;
    return true;
  }));
  return items;
}

// Keys come in order. A tree that can be listed behaves as a map of what was listed.
void run_btree(Bytes input) {
  const auto store = fresh_store();
  History history = MUST(store->begin());
  const BTreeItem change{take_padded<Le8>(input), take_padded<Le8>(input)};
  const Pid root = plant_btree(history, input);
  const BTree tree(store->objects(), root);
  auto items = list(tree);
  std::ignore = tree.path_to(change.key);
  if (!items) {
    PROPERTY(items.failed_with(Fault::kDamaged));
    std::ignore = edit_btree(history, Values::kNumbers, root, {&change, 1});
    return;
  }
  for (const auto& [key, value] : *items) PROPERTY(MUST(tree.find(key)) == value);
  PROPERTY((MUST(tree.find(change.key)) != 0) == items->contains(change.key));

  const Pid edited = MUST(edit_btree(history, Values::kNumbers, root, {&change, 1}));
  (*items)[change.key] = change.value;
  if (change.value == 0) items->erase(change.key);
  PROPERTY(MUST(list({store->objects(), edited})) == *items);
}

Samples btree_samples() {
  return {{5, 9, /**/ 0, 3, 1, 11, 7, 12, 4, 13},
          {20, 0, /**/ 1, 2, 1, 1, 20, 2, /**/ 0, 2, 1, 5, 9, 6, /**/ 0, 1, 20, 7},
          {0,      3, /**/ 2, 2, 1,      1, 50, 2, /**/ 1, 2, 1,      3, 9,  4, /**/ 1, 1, 50, 5,
           /**/ 0, 1, 2,      1, /**/ 0, 2, 9,  1, 30,     1, /**/ 0, 1, 60, 1}};
}

constexpr InodeId kSampleNode = inode_at(NamespaceId{1}, 2);

// A node that is accepted is what its bytes say, and is within the limits.
void run_node(Bytes input) {
  const auto store = fresh_store();
  History history = MUST(store->begin());
  input = take_bytes(input, sphere::kMaxObjectSize);
  const Pid pid = MUST(history.allocate(Shape::scalar(static_cast<uint32_t>(input.size()))));
  MUST(history.write(pid, 0, input));

  const Result<Inode> inode = Inode::read(store->objects(), kSampleNode, pid);
  if (!inode) return PROPERTY(inode.failed_with(Fault::kDamaged));
  PROPERTY(text_of(input).starts_with(text_of(inode->encode())));
  PROPERTY(is_allowed_mode(inode->mode));
  PROPERTY(inode->content_size <= kMaxContentSize && inode->size <= kMaxImageSize);
}

Samples node_samples() {
  Samples all;
  for (const uint32_t type : std::array<uint32_t, 3>{S_IFREG, S_IFDIR, S_IFLNK}) {
    Inode inode{};
    inode.id = kSampleNode;
    inode.name = "a.b";
    inode.mode = type | 0644;
    inode.size = 10;
    inode.content_size = type == S_IFDIR ? 0 : 10;
    all.push_back(text_of(inode.encode()));
  }
  return all;
}

// Only what encode_xattrs() can write is accepted.
void run_xattrs(Bytes input) {
  const Result<Xattrs> xattrs = decode_xattrs(text_of(input));
  if (!xattrs) return PROPERTY(xattrs.failed_with(Fault::kDamaged));
  for (const auto& [name, value] : *xattrs) {
    PROPERTY(check_xattr_name(name) && name.find('\0') == std::string::npos);
  }
  const Result<std::string> encoded = encode_xattrs(*xattrs);
  PROPERTY(encoded ? *encoded == text_of(input) : encoded.failed_with(Fault::kTooLarge));
}

Samples xattrs_samples() {
  return {MUST(encode_xattrs({{"user.a", "value"}, {"user.b", ""}, {"user.c", pattern(1, 20)}}))};
}

}  // namespace

const Target kPartitionTarget{"partition", run_partition, partition_samples};
const Target kBTreeTarget{"btree", run_btree, btree_samples};
const Target kInodeTarget{"node", run_node, node_samples};
const Target kXattrsTarget{"xattrs", run_xattrs, xattrs_samples};

}  // namespace logstor::fuzz

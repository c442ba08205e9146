#include "tests/benchmarks/sphere/workload.h"

#include <algorithm>
#include <random>

namespace bench {
namespace {

constexpr size_t kMinKeySize = 20;
constexpr size_t kRankLetters = 7;
constexpr size_t kSmallCommits = 2000;

using Random = std::mt19937_64;

// A key starts with its rank, so the tree can be built without sorting. Random letters follow.
void append_key(std::string& keys, uint64_t rank, size_t size, Random& random) {
  keys.resize(keys.size() + size);
  char* key = &keys[keys.size() - size];
  for (size_t at = kRankLetters; at-- > 0; rank /= 26) key[at] = static_cast<char>('a' + rank % 26);
  uint64_t letters = 0;
  for (size_t at = kRankLetters; at < size; ++at, letters /= 26) {
    if (letters == 0) letters = random();
    key[at] = static_cast<char>('a' + letters % 26);
  }
}

// Under random insertions, each rank in a range is as likely to be its root as any other.
uint32_t add_subtree(Tree& tree, uint64_t first, uint64_t end, Random& random) {
  if (first == end) return 0;
  const auto index = static_cast<uint32_t>(tree.nodes.size());
  const uint64_t rank = first + random() % (end - first);
  const auto size = static_cast<uint32_t>(kMinKeySize + random() % (kMaxKeySize - kMinKeySize + 1));
  tree.nodes.push_back({{}, static_cast<uint32_t>(random()), size, tree.keys.size()});
  append_key(tree.keys, rank, size, random);
  const uint32_t left = add_subtree(tree, first, rank, random);
  const uint32_t right = add_subtree(tree, rank + 1, end, random);
  tree.nodes[index].children = {left, right};
  return index;
}

void add_look_ups(Workload& work, Random& random) {
  const Tree& tree = work.tree;
  for (size_t count = 0; count < tree.nodes.size() / 50; ++count) {
    const Tree::Node& node = tree.nodes[random() % tree.nodes.size()];
    std::string& key = work.sought_keys.emplace_back(tree.key(node));
    if (count % 2 == 0) {
      work.look_ups.add(node.value);
    } else {
      key.back() = '?';
      work.look_ups.add_missing();
    }
  }
}

void add_changes(Workload& work, Random& random) {
  const Tree& tree = work.tree;
  std::vector<uint32_t> values(tree.nodes.size());
  std::ranges::transform(tree.nodes, values.begin(), &Tree::Node::value);
  work.updated_nodes = tree.nodes.size() / 20;
  for (size_t index = 0; index < work.updated_nodes; ++index) {
    work.before_update.add(tree.key(tree.nodes[index]), values[index]++);
  }

  std::vector<size_t> chosen;
  while (chosen.size() < std::min(kSmallCommits, tree.nodes.size() / 2)) {
    const size_t index = random() % tree.nodes.size();
    if (std::ranges::count(chosen, index) != 0) continue;
    chosen.push_back(index);
    work.committed_keys.emplace_back(tree.key(tree.nodes[index]));
    work.committed.add(++values[index]);
  }
  for (size_t index = 0; index < work.updated_nodes; ++index) {
    work.updated.add(tree.key(tree.nodes[index]), values[index]);
  }
}

}  // namespace

Workload Workload::generate(uint64_t objects) {
  Random random(objects);
  Workload work;
  work.tree.nodes.reserve(objects / 2);
  add_subtree(work.tree, 0, objects / 2, random);
  for (const Tree::Node& node : work.tree.nodes)
    work.traversal.add(work.tree.key(node), node.value);
  add_look_ups(work, random);
  add_changes(work, random);
  return work;
}

}  // namespace bench

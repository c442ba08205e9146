// The tree in Sphere: typed nodes, scalar keys, and a ghosted load.
#include "store/sphere/sphere.h"
#include "tests/benchmarks/sphere/experiments.h"

namespace bench {
namespace {

namespace api = sphere::api;

struct Node {
  static api::Type type() { return api::describe<Node>("Node", 1, &Node::children, &Node::key); }

  std::array<api::Ref<Node>, 2> children;
  api::Ref<> key;
  uint32_t value;
  uint32_t key_size;
};
static_assert(sizeof(Node) == kNodeSize);

template <class T>
T must(api::Result<T> result) {
  if (!result) throw std::runtime_error(result.error().message);
  if constexpr (!std::is_void_v<T>) return std::move(*result);
}

class SphereStore {
 public:
  struct Cursor {
    api::Handle<Node> handle;
    Node node;
  };

  explicit SphereStore(const Setting& setting)
      : options_{.segments = {setting.directory / "segment"},
                 .log = setting.directory / "log",
                 .segment_size = setting.capacity,
                 .log_size = std::max<uint64_t>(64 << 20, setting.capacity / 64),
                 .cache_size = setting.cache_size},
        store_(must(api::Store::create(options_))) {}

  std::optional<double> load(const Tree& tree) {
    const uint64_t logged = must(store_.statistics()).log_bytes_written;
    api::Load load = must(store_.begin_load());
    const api::Handle<Node> top = must(load.commit(load_subtree(load, tree, tree.nodes.front())));
    begin();
    must(history_->set_root(top.object()));
    commit();
    return static_cast<double>(must(store_.statistics()).log_bytes_written - logged);
  }

  void close() { must(store_.close()); }
  void open() { store_ = must(api::Store::open(options_)); }

  Cursor root() const { return cursor_at(must(store_.root()).as<Node>()); }
  static Cursor child(const Cursor& at, Side side) {
    return cursor_at(must(at.handle.follow(&Node::children, side)));
  }
  std::string_view key(const Cursor& at) {
    const std::span key = std::span(key_).first(std::min<size_t>(at.node.key_size, kMaxKeySize));
    must(must(at.handle.follow(&Node::key)).read(0, std::as_writable_bytes(key)));
    return {key.data(), key.size()};
  }

  void begin() { history_ = must(store_.begin()); }
  void set_value(const Cursor& at, uint32_t value) {
    must(history_->write(at.handle, &Node::value, value));
  }
  void commit() { must(history_->commit()); }

 private:
  // A node is allocated before its children, and written once their references are known.
  static api::Ref<Node> load_subtree(api::Load& load, const Tree& tree, const Tree::Node& node) {
    const api::Ref<Node> ghost = must(load.allocate<Node>());
    Node stored{
        {}, must(load.allocate(api::Layout::scalar(node.key_size))), node.value, node.key_size};
    must(load.first_write(stored.key, std::as_bytes(std::span(tree.key(node)))));
    for (const Side side : {kLeft, kRight}) {
      if (node.children[side] == 0) continue;
      stored.children[side] = load_subtree(load, tree, tree.nodes[node.children[side]]);
    }
    must(load.first_write(ghost, stored));
    return ghost;
  }

  static Cursor cursor_at(api::Handle<Node> handle) {
    const Node node = must(handle.read());
    return {std::move(handle), node};
  }

  const api::Options options_;
  api::Store store_;
  std::optional<api::History> history_;
  std::array<char, kMaxKeySize> key_{};
};

}  // namespace

Figures measure_sphere(const Workload& work, const Setting& setting) {
  return Experiments<SphereStore>(work, setting).run();
}

}  // namespace bench

// The benchmark's timed experiments, as one template over the stores that are compared: the bulk
// load, traversals, look-ups and update of Sphere's thesis, and small commits. They run on one
// thread, and throw if a store gives a wrong answer.
#pragma once

#include <chrono>
#include <concepts>
#include <stdexcept>

#include "tests/benchmarks/sphere/contenders.h"
#include "tests/benchmarks/sphere/machine.h"

namespace bench {

// A cursor names a node, and holds a copy of it. It lasts until its store is closed.
template <class Store>
concept TreeStore = requires(Store store, const Tree& tree, const typename Store::Cursor& at) {
  // Durable on return. Gives the bytes that it wrote to a log.
  { store.load(tree) } -> std::same_as<std::optional<double>>;
  store.close();
  store.open();

  { store.root() } -> std::same_as<typename Store::Cursor>;
  {at.node.children[kLeft] ? store.child(at, kLeft) : at};
  // It lasts until the next call.
  { store.key(at) } -> std::same_as<std::string_view>;

  store.begin();
  store.set_value(at, at.node.value);
  // Durable on return.
  store.commit();
};

template <TreeStore Store>
class Experiments {
 public:
  Experiments(const Workload& work, const Setting& setting)
      : work_(work),
        directory_(setting.directory),
        load_only_(setting.load_only),
        store_(setting) {}

  Figures run() {
    Figures figures{};
    figures.load = seconds_of([&] { figures.load_log_bytes = store_.load(work_.tree); });
    reopen_cold();
    figures.file_bytes = static_cast<double>(space_used(directory_));
    if (load_only_) {
      expect(traverse(work_.updated_nodes), work_.before_update, "the load");
      store_.close();
      return figures;
    }

    for (double* time : {&figures.cold_traversal, &figures.hot_traversal}) {
      *time = seconds_of([&] { expect(traverse(SIZE_MAX), work_.traversal, "a traversal"); });
    }
    reopen_cold();
    for (double* time : {&figures.cold_look_ups, &figures.hot_look_ups}) {
      *time = seconds_of([&] { expect(look_up(work_.sought_keys), work_.look_ups, "look-ups"); });
    }
    traverse(work_.updated_nodes);  // Warms the caches.
    figures.update = seconds_of([&] { update(); });
    figures.small_commit = time_small_commit();

    reopen_cold();
    expect(traverse(work_.updated_nodes), work_.updated, "the update");
    expect(look_up(work_.committed_keys), work_.committed, "the small commits");
    store_.close();
    return figures;
  }

 private:
  using Cursor = typename Store::Cursor;

  template <class Job>
  static double seconds_of(const Job& job) {
    const auto start = std::chrono::steady_clock::now();
    job();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  }

  static void expect(Digest found, Digest expected, const std::string& what) {
    if (found != expected) throw std::runtime_error("wrong answers after " + what);
  }

  void reopen_cold() {
    store_.close();
    drop_from_host_cache(directory_);
    store_.open();
  }

  // Depth first, until no visits are left.
  template <class Visitor>
  void walk(const Cursor& at, size_t& visits, const Visitor& visit) {
    visit(at);
    --visits;
    for (const Side side : {kLeft, kRight}) {
      if (visits != 0 && at.node.children[side]) walk(store_.child(at, side), visits, visit);
    }
  }

  Digest traverse(size_t visits) {
    Digest digest;
    walk(store_.root(), visits,
         [&](const Cursor& at) { digest.add(store_.key(at), at.node.value); });
    return digest;
  }

  std::optional<Cursor> find(std::string_view key) {
    for (Cursor at = store_.root();;) {
      const int order = key.compare(store_.key(at));
      if (order == 0) return at;
      const Side side = order < 0 ? kLeft : kRight;
      if (!at.node.children[side]) return std::nullopt;
      at = store_.child(at, side);
    }
  }

  Digest look_up(const std::vector<std::string>& keys) {
    Digest digest;
    for (const std::string& key : keys) {
      if (const std::optional<Cursor> found = find(key)) {
        digest.add(found->node.value);
      } else {
        digest.add_missing();
      }
    }
    return digest;
  }

  void increment(const Cursor& at) { store_.set_value(at, at.node.value + 1); }

  void update() {
    size_t visits = work_.updated_nodes;
    store_.begin();
    walk(store_.root(), visits, [&](const Cursor& at) { increment(at); });
    store_.commit();
  }

  // The nodes are found first, so that only the commits are timed.
  double time_small_commit() {
    std::vector<Cursor> cursors;
    cursors.reserve(work_.committed_keys.size());
    for (const std::string& key : work_.committed_keys) cursors.push_back(find(key).value());
    const double total = seconds_of([&] {
      for (const Cursor& at : cursors) {
        store_.begin();
        increment(at);
        store_.commit();
      }
    });
    return total / static_cast<double>(cursors.size());
  }

  const Workload& work_;
  const std::filesystem::path directory_;
  const bool load_only_;
  Store store_;
};

}  // namespace bench

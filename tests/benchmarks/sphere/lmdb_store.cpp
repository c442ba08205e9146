// The tree in LMDB: integer keys, and its default, fully durable commits. The load appends through
// a writable map, which is much faster for it and no faster for the rest. Reads share one
// transaction and one cursor, which finds a neighbouring record without a search from the top, and
// keys are not copied.
#include <lmdb.h>

#include <cstring>
#include <memory>
#include <utility>

#include "tests/benchmarks/sphere/experiments.h"
#include "tests/benchmarks/sphere/numbered_node.h"

namespace bench {
namespace {

void must(int code) {
  if (code != MDB_SUCCESS) throw std::runtime_error(mdb_strerror(code));
}

class LmdbStore {
 public:
  using Cursor = NumberedCursor;

  explicit LmdbStore(Setting setting) : setting_(std::move(setting)) { connect(MDB_WRITEMAP); }
  ~LmdbStore() { close(); }
  LmdbStore(const LmdbStore&) = delete;
  LmdbStore& operator=(const LmdbStore&) = delete;

  std::optional<double> load(const Tree& tree) {
    begin();
    for (size_t index = 0; index < tree.nodes.size(); ++index) {
      const NumberedNode node = NumberedNode::of(tree, index);
      put(node_number(index), &node, sizeof(node), MDB_APPEND);
      put(key_number(index), tree.key(tree.nodes[index]).data(), node.key_size, MDB_APPEND);
    }
    commit();
    return std::nullopt;
  }

  void close() {
    abort();
    environment_.reset();
  }
  void open() { connect(0); }

  Cursor root() {
    if (transaction_ == nullptr) start(MDB_RDONLY);
    return cursor_at(node_number(0));
  }
  Cursor child(const Cursor& at, Side side) { return cursor_at(at.node.children[side]); }
  std::string_view key(const Cursor& at) { return get(at.node.key); }

  void begin() {
    abort();
    start(0);
  }
  void set_value(Cursor at, uint32_t value) {
    at.node.value = value;
    put(at.number, &at.node, sizeof(at.node), 0);
  }
  void commit() {
    mdb_cursor_close(std::exchange(cursor_, nullptr));
    must(mdb_txn_commit(std::exchange(transaction_, nullptr)));
  }

 private:
  void connect(unsigned flags) {
    MDB_env* environment = nullptr;
    must(mdb_env_create(&environment));
    environment_.reset(environment);
    must(mdb_env_set_mapsize(environment, setting_.capacity));
    must(mdb_env_open(environment, setting_.directory.c_str(), flags, 0600));
  }
  void start(unsigned flags) {
    must(mdb_txn_begin(environment_.get(), nullptr, flags, &transaction_));
    MDB_dbi table = 0;
    must(mdb_dbi_open(transaction_, nullptr, MDB_INTEGERKEY, &table));
    must(mdb_cursor_open(transaction_, table, &cursor_));
  }
  void abort() {
    mdb_cursor_close(std::exchange(cursor_, nullptr));
    mdb_txn_abort(std::exchange(transaction_, nullptr));
  }

  std::string_view get(size_t number) {
    MDB_val key{sizeof(number), &number};
    MDB_val record{};
    must(mdb_cursor_get(cursor_, &key, &record, MDB_SET));
    return {static_cast<const char*>(record.mv_data), record.mv_size};
  }
  void put(size_t number, const void* data, size_t size, unsigned flags) {
    MDB_val key{sizeof(number), &number};
    MDB_val record{size, const_cast<void*>(data)};
    must(mdb_cursor_put(cursor_, &key, &record, flags));
  }
  Cursor cursor_at(uint64_t number) {
    Cursor at{number, {}};
    const std::string_view record = get(number);
    if (record.size() != sizeof(at.node)) must(MDB_BAD_VALSIZE);
    std::memcpy(&at.node, record.data(), sizeof(at.node));
    return at;
  }

  const Setting setting_;
  std::unique_ptr<MDB_env, decltype(&mdb_env_close)> environment_{nullptr, mdb_env_close};
  MDB_txn* transaction_ = nullptr;
  MDB_cursor* cursor_ = nullptr;
};

}  // namespace

Figures measure_lmdb(const Workload& work, const Setting& setting) {
  return Experiments<LmdbStore>(work, setting).run();
}

}  // namespace bench

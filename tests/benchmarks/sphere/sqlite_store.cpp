// The tree in SQLite: one table by rowid, a mapped file, an exclusive lock, and fully durable
// commits. The load inserts many rows with each prepared statement, under a rollback journal, which
// new pages bypass. The rest uses a write-ahead log, where a commit is one flush, and the blob API
// in place of SQL.
#include <fmt/format.h>
#include <sqlite3.h>

#include <memory>

#include "tests/benchmarks/sphere/experiments.h"
#include "tests/benchmarks/sphere/numbered_node.h"

namespace bench {
namespace {

constexpr size_t kNodesPerInsert = 64;
// Larger pages load a little faster still, but slow down look-ups and small commits.
constexpr size_t kPageSize = 16384;

class SqliteStore {
 public:
  using Cursor = NumberedCursor;

  explicit SqliteStore(Setting setting) : setting_(std::move(setting)) {
    connect("TRUNCATE");
    execute("CREATE TABLE objects (number INTEGER PRIMARY KEY, contents BLOB)");
  }

  std::optional<double> load(const Tree& tree) {
    execute("BEGIN");
    const size_t rest = tree.nodes.size() % kNodesPerInsert;
    if (rest != 0) insert(prepare_insert(rest), tree, 0, rest);
    const Statement statement = prepare_insert(kNodesPerInsert);
    for (size_t first = rest; first < tree.nodes.size(); first += kNodesPerInsert) {
      insert(statement, tree, first, kNodesPerInsert);
    }
    execute("COMMIT");
    return std::nullopt;
  }

  void close() {
    blob_.reset();
    database_.reset();
  }
  void open() { connect("WAL"); }

  Cursor root() { return cursor_at(node_number(0)); }
  Cursor child(const Cursor& at, Side side) { return cursor_at(at.node.children[side]); }
  std::string_view key(const Cursor& at) {
    const size_t size = std::min<size_t>(at.node.key_size, kMaxKeySize);
    must(sqlite3_blob_read(seek(at.node.key), key_.data(), static_cast<int>(size), 0));
    return {key_.data(), size};
  }

  // A blob that is open for writing is a transaction, which commits when the blob is closed.
  void begin() {
    blob_.reset();
    writing_ = true;
  }
  void set_value(const Cursor& at, uint32_t value) {
    must(sqlite3_blob_write(seek(at.number), &value, sizeof(value), offsetof(NumberedNode, value)));
  }
  void commit() {
    must(sqlite3_blob_close(blob_.release()));
    writing_ = false;
  }

 private:
  using Statement = std::unique_ptr<sqlite3_stmt, decltype(&sqlite3_finalize)>;

  void must(int code, int expected = SQLITE_OK) const {
    if (code != expected) throw std::runtime_error(sqlite3_errmsg(database_.get()));
  }
  void execute(const std::string& sql) const {
    must(sqlite3_exec(database_.get(), sql.c_str(), nullptr, nullptr, nullptr));
  }

  void connect(std::string_view journal) {
    sqlite3* database = nullptr;
    const int code =
        sqlite3_open_v2((setting_.directory / "database").c_str(), &database,
                        SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, nullptr);
    database_.reset(database);
    must(code);
    execute(fmt::format("PRAGMA page_size = {}; PRAGMA cache_size = -{}; PRAGMA mmap_size = {}",
                        kPageSize, setting_.cache_size / 1024, setting_.capacity));
    execute(fmt::format(
        "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = {}; PRAGMA synchronous = FULL",
        journal));
  }

  // Each row gets the next rowid, which is its object's number.
  Statement prepare_insert(size_t nodes) const {
    std::string sql = "INSERT INTO objects (contents) VALUES (?), (?)";
    for (size_t count = 1; count < nodes; ++count) sql += ", (?), (?)";
    sqlite3_stmt* statement = nullptr;
    must(sqlite3_prepare_v2(database_.get(), sql.c_str(), -1, &statement, nullptr));
    return {statement, sqlite3_finalize};
  }

  void insert(const Statement& statement, const Tree& tree, size_t first, size_t count) const {
    std::array<NumberedNode, kNodesPerInsert> nodes{};
    int parameter = 0;
    const auto bind = [&](const void* data, size_t size) {
      must(sqlite3_bind_blob64(statement.get(), ++parameter, data, size, SQLITE_STATIC));
    };
    for (size_t at = 0; at < count; ++at) {
      nodes[at] = NumberedNode::of(tree, first + at);
      bind(&nodes[at], sizeof(NumberedNode));
      bind(tree.key(tree.nodes[first + at]).data(), nodes[at].key_size);
    }
    must(sqlite3_step(statement.get()), SQLITE_DONE);
    must(sqlite3_reset(statement.get()));
  }

  sqlite3_blob* seek(uint64_t number) {
    const auto row = static_cast<sqlite3_int64>(number);
    if (blob_) {
      must(sqlite3_blob_reopen(blob_.get(), row));
    } else {
      sqlite3_blob* blob = nullptr;
      must(sqlite3_blob_open(database_.get(), "main", "objects", "contents", row, writing_, &blob));
      blob_.reset(blob);
    }
    return blob_.get();
  }
  Cursor cursor_at(uint64_t number) {
    Cursor at{number, {}};
    must(sqlite3_blob_read(seek(number), &at.node, sizeof(at.node), 0));
    return at;
  }

  const Setting setting_;
  std::unique_ptr<sqlite3, decltype(&sqlite3_close)> database_{nullptr, sqlite3_close};
  std::unique_ptr<sqlite3_blob, decltype(&sqlite3_blob_close)> blob_{nullptr, sqlite3_blob_close};
  bool writing_ = false;
  std::array<char, kMaxKeySize> key_{};
};

}  // namespace

Figures measure_sqlite(const Workload& work, const Setting& setting) {
  return Experiments<SqliteStore>(work, setting).run();
}

}  // namespace bench

// Sphere, a persistent object store. This is the only header that a program includes.
//
// A Store holds a graph of objects under one root. The program reads objects through handles
// (handle.h), changes them in a History (a transaction), and adds them in bulk with a Load. Objects
// that neither the root nor a handle reaches are garbage-collected.
//
// Errors are returned as values (result.h). Besides the errors that its comment names, any call
// that uses the storage can fail with kIo or kDamaged. If Sphere cannot write its log, write back
// its cache, flush a device or undo a history, the store stops: it stays readable, but refuses
// changes with kIo until it is opened again.
#pragma once

#include <chrono>
#include <cstring>
#include <optional>

#include "collection.h"
#include "extensions.h"
#include "handle.h"

namespace sphere::api {

using sphere::Collection, sphere::CollectionReport;
using sphere::kFirstOwnKind, sphere::kFirstOwnRegime, sphere::kLastOwnKind, sphere::kLastOwnRegime;
using sphere::KindDefinition, sphere::Regime, sphere::RegimeDefinition;

struct Options {
  // Paths of the files or block devices that hold the objects. To grow a store, append to the list.
  std::vector<std::string> segments;
  // Path of the write-ahead log.
  std::string log;
  // In bytes. If unset, an existing file keeps its size, a new segment gets 16 GiB (sparse), and a
  // new log gets 64 MiB.
  std::optional<uint64_t> segment_size{};
  std::optional<uint64_t> log_size{};
  uint64_t cache_size = 128 << 20;
  bool read_only = false;
  // How long collect() and evolve() wait for running histories, before they fail with kBusy.
  std::chrono::milliseconds history_wait{10'000};
  std::vector<KindDefinition> kinds{};
  std::vector<RegimeDefinition> regimes{};
};

// A transaction: changes that take effect together or not at all. A History belongs to one thread
// at a time, and many may run at once. They are not isolated from each other, so the program must
// ensure that no two running histories write the same bytes, or both set the root.
//
// Any failed call aborts the history, and later calls fail with kInvalid. Typical failures are
// kInvalid for a bad argument, kNoSpace if the store is full, and kLogFull if the history outgrows
// the log.
class History {
 public:
  History(History&& other) noexcept;
  History& operator=(History&& other) noexcept;
  // Aborts the history, unless it has already ended.
  ~History();

  // Allocates an object and returns a handle to it. `contents` must be the whole object, or empty
  // for all zeros. References in `contents` follow the rule of write().
  Result<Object> allocate(const Layout& layout, std::span<const std::byte> contents = {});
  template <Persistent T>
  Result<Handle<T>> create(const T& value) {
    return SPHERE_TRY(allocate(Layout::instance(detail::type_of<T>()), bytes_of(value)))
        .template as<T>();
  }

  // Overwrites part of an object. A reference in `bytes` is new if the overwritten range does not
  // already contain it. The program must hold a handle to the target of each new reference during
  // the call. Fails with kInvalid if such a handle is missing, if the range is outside the object,
  // or if the range covers only part of a reference.
  Status write(const Object& object, uint64_t offset, std::span<const std::byte> bytes) {
    return write_as(nullptr, object, offset, bytes);
  }
  template <Persistent T>
  Status write(const Handle<T>& handle, const T& value) {
    return write_as(&detail::type_of<T>(), handle.object(), 0, bytes_of(value));
  }
  template <Persistent T, class Member>
  Status write(const Handle<T>& handle, Member T::*member,
               const std::type_identity_t<Member>& value) {
    return write_as(&detail::type_of<T>(), handle.object(), detail::offset_of(member),
                    bytes_of(value));
  }
  // Makes `object` the store's root. An empty handle clears the root.
  Status set_root(const Object& object);

  // On success the changes are durable. A failure before the commit record is written, such as
  // kLogFull, only aborts the history. A failure to write that record stops the store. The next
  // open then finds all of the changes or none.
  Status commit();
  void abort();

 private:
  friend Access;
  struct Running;

  explicit History(std::unique_ptr<Running> running);
  template <class T>
  static std::span<const std::byte> bytes_of(const T& value) {
    return std::as_bytes(std::span(&value, 1));
  }
  Status write_as(const Type* type, const Object& object, uint64_t offset,
                  std::span<const std::byte> bytes);

  std::unique_ptr<Running> running_;
};

// A bulk load: creates many new objects without passing them through the log. First allocate the
// objects, to learn their references. Then write each exactly once, and call commit(). No object
// can be read before the commit. Write the objects in about the order of allocation: each block of
// objects stays in memory until all of its objects are written.
//
// A Load belongs to one thread at a time. Any failed call ends it, and later calls fail with
// kInvalid. Typical failures are kInvalid for a bad argument and kNoSpace if the store is full. A
// load that fails, or is destroyed without commit(), leaves nothing in the store. The exception is
// a commit() that stops the store, which may leave the objects behind as garbage.
class Load {
 public:
  Load(Load&& other) noexcept;
  Load& operator=(Load&& other) noexcept;
  ~Load();

  Result<Ref<>> allocate(const Layout& layout);
  template <Persistent T>
  Result<Ref<T>> allocate() {
    return Ref<T>{SPHERE_TRY(allocate(Layout::instance(detail::type_of<T>()))).pid};
  }

  // Supplies the whole contents of an object that this load allocated. If they refer to an object
  // outside the load, the program must hold a handle to that object during the call. Fails with
  // kInvalid if that handle is missing, if the size is wrong, or if the object was written before.
  Status first_write(Ref<> object, std::span<const std::byte> contents);
  // The same, with the contents supplied by a callback. `fill` must not use this load.
  Status first_write(Ref<> object, const Unswizzle& fill);
  template <Persistent T>
  Status first_write(Ref<T> object, const T& value) {
    return first_write(Ref<>{object.pid}, std::as_bytes(std::span(&value, 1)));
  }

  // Makes all the objects durable, and returns a handle to `top`, which must be one of them. Link
  // `top` into the store with a history before dropping that handle, or the objects become garbage.
  // Fails with kInvalid if any object has not been written.
  Result<Object> commit(Ref<> top);
  template <Persistent T>
  Result<Handle<T>> commit(Ref<T> top) {
    return SPHERE_TRY(commit(Ref<>{top.pid})).template as<T>();
  }

 private:
  friend Access;
  struct Running;

  explicit Load(std::unique_ptr<Running> running);

  std::unique_ptr<Running> running_;
};

struct Statistics {
  uint64_t capacity_bytes;
  uint64_t free_bytes;
  // `log_bytes_written` and `objects_reclaimed` count from when the store was opened.
  uint64_t log_bytes_written;
  uint64_t objects_reclaimed;
};

// An open store. Thread-safe, except for close(). The files stay open until the Store and all of
// its handles, histories and loads are destroyed. On a store opened with Options::read_only, calls
// that would change it fail with kReadOnly.
class Store {
 public:
  // Creates a store and opens it. Never overwrites existing data: it fails with kExists instead.
  // Also fails with kInvalid for bad options, and kBusy if a file is in use.
  static Result<Store> create(const Options& options);
  // Opens a store, and first recovers it if it was not closed cleanly. Fails with kNotFound if a
  // file is missing, kBusy if the store is open elsewhere, and kInvalid for bad options or a file
  // of another store. Fails with kExists if a newly listed segment holds data, and kUnsupported for
  // a newer format or a kind that the options do not define.
  static Result<Store> open(const Options& options);

  Store(Store&&) noexcept = default;
  Store& operator=(Store&&) noexcept = default;
  ~Store() = default;
  // Closes the store now and reports any error, which the destructor cannot. Fails with kBusy, and
  // leaves the store open, while any of its handles, histories or loads exists. After any other
  // error the store is closed, and the next open recovers it. Calls on a closed Store fail with
  // kInvalid.
  Status close();

  // Returns a handle to the root object. The handle is empty if no root is set, as in a new store.
  Result<Object> root() const;
  // Starts a history, after waiting until `log_bytes` of log space can be reserved for it. It also
  // waits while evolve() runs, or while collect() waits for running histories. Fails with kLogFull
  // if that many bytes can never fit. The history may use more while the log has free space. Once
  // the log is full, its changes fail with kLogFull. Each byte written to an object takes up to
  // three bytes of log.
  Result<History> begin(uint64_t log_bytes = 0);
  Result<Load> begin_load();

  // Runs the global garbage collector. The background collector reclaims most garbage by itself,
  // but only this call finds cycles that span partitions (the blocks, usually of 1 MiB, that hold
  // objects). Fails with kBusy if running histories outlast Options::history_wait, so end the
  // calling thread's own history first. Fails with kNoSpace if there is no free block to compact a
  // partition into, and passes on a failure of `progress`. The work done before a failure is kept.
  // `progress` is optional. It may run under the collector's lock, so it must not call collect() or
  // evolve().
  Result<CollectionReport> collect(Collection what = Collection::kFull,
                                   const Progress& progress = {});

  // Converts one instance for evolve(). `to` starts as zeros. The callback may read the store but
  // not change it, and may be given instances that are garbage. For each reference in `to` that is
  // not in `from`, the program must hold a handle to the target until evolve() returns.
  using Conversion =
      std::function<Status(std::span<const std::byte> from, std::span<std::byte> to)>;
  // Converts every instance of one type to another, in one atomic step that is durable on return,
  // and returns their number. References and handles to them stay valid. New histories and
  // collections wait meanwhile, so neither `convert` nor the optional `progress` may start a
  // history, commit a load, or call collect() or evolve(). Fails with kBusy if running histories
  // outlast Options::history_wait, with kNoSpace if there is no space to copy the affected
  // partitions, with kInvalid for a bad type or reference, or with a callback's error. After a
  // failure no instance is converted, unless the final commit stopped the store. The next open then
  // finds all converted, or none.
  Result<uint64_t> evolve(const Type& from, const Type& to, const Conversion& convert,
                          const Progress& progress = {});
  template <Persistent From, Persistent To>
  Result<uint64_t> evolve(const std::function<Result<To>(const From&)>& convert,
                          const Progress& progress = {}) {
    if (detail::type_of<From>().size() != sizeof(From) ||
        detail::type_of<To>().size() != sizeof(To)) {
      return Failure(Error{Fault::kInvalid, "a struct differs in size from its type()"});
    }
    const auto on_bytes = [&](std::span<const std::byte> from, std::span<std::byte> to) -> Status {
      From before;
      std::memcpy(static_cast<void*>(&before), from.data(), sizeof(From));
      const To after = SPHERE_TRY(convert(before));
      std::memcpy(to.data(), &after, sizeof(To));
      return {};
    };
    return evolve(detail::type_of<From>(), detail::type_of<To>(), convert ? on_bytes : Conversion(),
                  progress);
  }

  Result<Statistics> statistics() const;

 private:
  friend Access;
  explicit Store(std::shared_ptr<State> state) : state_(std::move(state)) {}

  std::shared_ptr<State> state_;
};

}  // namespace sphere::api

// Sphere, a persistent object store. This is the one header that a program includes.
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
  // Files or block devices. Later segments may be added, at the end.
  std::vector<std::string> segments;
  std::string log;
  // Unset keeps the size that a file has. New ones get 16 GiB, sparse, and 64 MiB.
  std::optional<uint64_t> segment_size{};
  std::optional<uint64_t> log_size{};
  uint64_t cache_size = 128 << 20;
  bool read_only = false;
  // How long collect() and evolve() wait for running histories, before they fail with kBusy.
  std::chrono::milliseconds history_wait{10'000};
  std::vector<KindDefinition> kinds{};
  std::vector<RegimeDefinition> regimes{};
};

// Changes that take effect together or not at all. It belongs to one thread at a time, and many may
// run at once. They are not isolated: two must not write the same bytes, or both set the root.
// After any failure it is aborted.
class History {
 public:
  History(History&& other) noexcept;
  History& operator=(History&& other) noexcept;
  // Aborts, unless it has ended.
  ~History();

  // `contents` are all of the object, or empty for zeros.
  Result<Object> allocate(const Layout& layout, std::span<const std::byte> contents = {});
  template <Persistent T>
  Result<Handle<T>> create(const T& value) {
    return SPHERE_TRY(allocate(Layout::instance(detail::type_of<T>()), bytes_of(value)))
        .template as<T>();
  }

  // A reference that the range does not hold yet needs a handle to its target, at the time.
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
  Status set_root(const Object& object);

  // Durable on return.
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

// Many new objects, written past the log. Allocate them to learn their references, and then write
// each one once, in about the same order. None can be read before commit(). It belongs to one
// thread at a time. After any failure, or without commit(), it leaves nothing behind.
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

  // A reference to an object outside the load needs a handle to it, at the time.
  Status first_write(Ref<> object, std::span<const std::byte> contents);
  // `fill` cannot use this load.
  Status first_write(Ref<> object, const Unswizzle& fill);
  template <Persistent T>
  Status first_write(Ref<T> object, const T& value) {
    return first_write(Ref<>{object.pid}, std::as_bytes(std::span(&value, 1)));
  }

  // Durable on return. The objects are garbage like any other, until a history refers to `top`.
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
  // These count from when the store was opened.
  uint64_t log_bytes_written;
  uint64_t objects_reclaimed;
};

// Thread-safe, apart from close(). It stays open until its last handle, history and load are gone.
class Store {
 public:
  // Never overwrites anything.
  static Result<Store> create(const Options& options);
  // Recovers, if the store was not closed.
  static Result<Store> open(const Options& options);

  Store(Store&&) noexcept = default;
  Store& operator=(Store&&) noexcept = default;
  ~Store() = default;
  // Closes now, to hear how that went. It fails with kBusy while anything else keeps it open.
  Status close();

  // No object, in a new store.
  Result<Object> root() const;
  // Waits until `log_bytes` of the log are free. A history may use more while the log has room, and
  // fails with kLogFull when it has not. Writing a byte takes up to three.
  Result<History> begin(uint64_t log_bytes = 0);
  Result<Load> begin_load();

  // The partition collector runs by itself. This also finds cycles that span partitions.
  Result<CollectionReport> collect(Collection what = Collection::kFull,
                                   const Progress& progress = {});

  // Converts every instance of one type to another, in one step that is durable on return, and
  // returns their number. They keep their PIDs and handles. Histories wait meanwhile. `convert` may
  // only read the store, and may be given garbage. A reference that it adds needs a handle that
  // outlasts the call.
  using Conversion =
      std::function<Status(std::span<const std::byte> from, std::span<std::byte> to)>;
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

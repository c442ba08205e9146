// The two ways to name a stored object. A Ref is a reference as it is stored inside another object.
// A handle (Object, or the typed Handle<T>) is what a program holds in memory.
//
// An object stays alive while the store's root or a handle reaches it. A Ref in the program's
// memory keeps nothing alive, so there is no way to read through one. To get a handle to its
// target, call follow() on a handle to the object that contains the Ref.
#pragma once

#include <array>
#include <bit>
#include <memory>
#include <type_traits>

#include "layout.h"
#include "result.h"

namespace sphere::api {

static_assert(std::endian::native == std::endian::little, "objects are stored as memory has them");

using sphere::Error, sphere::Failure, sphere::Fault, sphere::Progress, sphere::Result;
using sphere::Kind, sphere::Layout, sphere::Pid, sphere::Status, sphere::Type, sphere::Unswizzle;

struct Access;
struct State;

// A stored reference, or null. Following a Ref<T> gives a Handle<T>, and following a Ref<> gives an
// Object.
template <class T = void>
struct alignas(kReferenceSize) Ref {
  Pid pid = kNullPid;

  explicit operator bool() const { return pid != kNullPid; }
  friend bool operator==(const Ref&, const Ref&) = default;
};

// A struct that can be stored byte for byte, as an instance of a Type. It needs a member `static
// Type type()`, which usually calls describe().
template <class T>
concept Persistent = std::is_trivially_copyable_v<T> && std::is_default_constructible_v<T> &&
    std::is_same_v<decltype(T::type()), Type>;

namespace detail {

template <class T, class Member>
uint64_t offset_of(Member T::*member) {
  static const auto* const sample = new T();
  return static_cast<uint64_t>(reinterpret_cast<const char*>(&(sample->*member)) -
                               reinterpret_cast<const char*>(sample));
}

template <class Member>
constexpr size_t kReferencesIn = 0;
template <class U>
inline constexpr size_t kReferencesIn<Ref<U>> = 1;
template <class U, size_t N>
inline constexpr size_t kReferencesIn<std::array<Ref<U>, N>> = N;

template <Persistent T>
const Type& type_of() {
  static const Type type = T::type();
  return type;
}

}  // namespace detail

// Builds the Type of struct T. `references` must point to every member that is a Ref or a
// std::array of Refs. One that is left out is stored as plain bytes, and keeps nothing alive.
template <class T, class... Members>
Type describe(std::string name, uint32_t version, Members T::*... references) {
  static_assert(((detail::kReferencesIn<Members> != 0) && ...), "name only references");
  std::vector<uint64_t> offsets;
  const std::vector<std::pair<uint64_t, size_t>> runs{
      {detail::offset_of(references), detail::kReferencesIn<Members>}...};
  for (const auto& [first, count] : runs) {
    for (size_t i = 0; i < count; ++i) offsets.push_back(first + i * kReferenceSize);
  }
  return Type(std::move(name), version, sizeof(T), std::move(offsets));
}

template <class T>
class Handle;

// A handle to an object of any kind, or an empty handle. It keeps its object alive and the store
// open.
//
// Its const methods are thread-safe, and need no history (transaction). They see the uncommitted
// writes of running histories, so the program must keep readers and writers of the same bytes
// apart. The exception is follow(), which is safe while a history overwrites the reference.
//
// The methods fail with kInvalid if the handle is empty or the range is outside the object,
// kNotFound for a large object whose allocation was aborted, and kIo or kDamaged if the storage
// cannot be read.
class Object {
 public:
  Object() = default;
  Object(const Object& other);
  Object(Object&& other) noexcept { swap(other); }
  Object& operator=(Object other) noexcept {
    swap(other);
    return *this;
  }
  ~Object();

  explicit operator bool() const { return pid_ != kNullPid; }
  Ref<> ref() const { return {pid_}; }

  // Returns the object's kind and size. Layout::type is always null in the result.
  Result<Layout> layout() const;
  Status read(uint64_t offset, std::span<std::byte> out) const;
  // Returns a handle to the target of the reference at byte `offset`, or an empty handle if that is
  // null. Fails with kInvalid if the object's layout has no reference there.
  Result<Object> follow(uint64_t offset) const;
  // Converts to a typed handle, without checking the type. Each later read(), follow() or write
  // through the result fails with kInvalid unless the object is a T at that time.
  template <class T>
  Handle<T> as() const& {
    return Handle<T>(*this);
  }
  template <class T>
  Handle<T> as() && {
    return Handle<T>(std::move(*this));
  }

 private:
  friend Access;
  template <class T>
  friend class Handle;

  void swap(Object& other) noexcept {
    state_.swap(other.state_);
    std::swap(pid_, other.pid_);
  }
  Status read_as(const Type* type, uint64_t offset, std::span<std::byte> out) const;
  Result<Object> follow_as(const Type* type, uint64_t offset) const;

  std::shared_ptr<State> state_;
  Pid pid_ = kNullPid;
};

template <class T>
using HandleTo = std::conditional_t<std::is_void_v<T>, Object, Handle<T>>;

// A handle to an instance of T, or an empty handle. Object's rules for threads and errors apply.
template <class T>
class Handle {
 public:
  Handle() = default;

  explicit operator bool() const { return static_cast<bool>(object_); }
  Ref<T> ref() const { return {object_.pid_}; }
  const Object& object() const { return object_; }

  Result<T> read() const {
    T value;
    SPHERE_TRY(
        object_.read_as(&detail::type_of<T>(), 0, std::as_writable_bytes(std::span(&value, 1))));
    return value;
  }
  template <class U>
  Result<HandleTo<U>> follow(Ref<U> T::*member) const {
    return follow_at<U>(detail::offset_of(member));
  }
  template <class U, size_t N>
  Result<HandleTo<U>> follow(std::array<Ref<U>, N> T::*member, size_t index) const {
    if (index >= N) return Failure(Error{Fault::kInvalid, "the index is past the array's end"});
    return follow_at<U>(detail::offset_of(member) + index * kReferenceSize);
  }

 private:
  friend Object;
  explicit Handle(Object object) : object_(std::move(object)) {}

  template <class U>
  Result<HandleTo<U>> follow_at(uint64_t offset) const {
    Object target = SPHERE_TRY(object_.follow_as(&detail::type_of<T>(), offset));
    if constexpr (std::is_void_v<U>) {
      return target;
    } else {
      return std::move(target).template as<U>();
    }
  }

  Object object_;
};

}  // namespace sphere::api

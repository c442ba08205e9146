// The glue between the public API in store/sphere and the internal sphere::Store. This header is
// not installed. Nothing here takes a lock of its own: the internal store is thread-safe, and each
// History or Load belongs to one thread at a time.
#pragma once

#include "store/sphere/sphere.h"
#include "store/store.h"

namespace sphere::api {

// An open store. The public Store and all of its handles, histories and loads share ownership of
// this State. Destroying the last owner closes the store.
struct State {
  explicit State(std::unique_ptr<sphere::Store> opened) : store(std::move(opened)) {}
  // An error in closing is ignored. It has the effect of a crash: the next open recovers.
  ~State() { std::ignore = close(); }
  State(const State&) = delete;
  State& operator=(const State&) = delete;

  Status close() { return store ? std::exchange(store, nullptr)->close() : Status(); }
  Pins& pins() const { return store->heap().pins; }

  std::unique_ptr<sphere::Store> store;
};

// A friend of the public classes, through which the implementation and the tests construct them and
// reach their private members.
struct Access {
  // Makes a public Store from an internal one, such as one opened on a simulated disk.
  static Store wrap(std::unique_ptr<sphere::Store> store) {
    return Store(std::make_shared<State>(std::move(store)));
  }
  static sphere::Store& inside(const Store& store) { return *store.state_->store; }

  // Makes a handle that takes over `pin`, which keeps an object from being garbage-collected. A
  // null pin gives an empty handle.
  static Object handle(const std::shared_ptr<State>& state, Pin pin);
  // Fails with kInvalid if the handle is empty or belongs to another store.
  static Result<Pid> pid_of(const Object& object, const std::shared_ptr<State>& state);
  static Result<History> begin(const std::shared_ptr<State>& state, uint64_t log_bytes);
  static Load begin_load(const std::shared_ptr<State>& state);
};

// Runs one call on the state of a History or a Load. If the call fails, step() destroys that state,
// which aborts the history (transaction) or bulk load, and returns the call's error. Fails with
// kInvalid if the history or load has already ended, or if the program uses it from inside its own
// callback.
template <class Running, class Call>
auto step(std::unique_ptr<Running>& running, const Call& call) -> decltype(call(*running)) {
  if (!running) {
    return fail(Fault::kInvalid,
                "it has ended, by a commit, an abort or a failure, or is in its own callback");
  }
  // Move the state out during the call, so that the program's callback cannot destroy it.
  std::unique_ptr<Running> taken = std::move(running);
  auto result = call(*taken);
  if (result) running = std::move(taken);
  return result;
}

}  // namespace sphere::api

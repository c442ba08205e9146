// What lies behind the public API. This header is not installed.
#pragma once

#include "store/sphere/sphere.h"
#include "store/store.h"

namespace sphere::api {

// An open store, shared by all that came from it.
struct State {
  explicit State(std::unique_ptr<sphere::Store> opened) : store(std::move(opened)) {}
  // A failure here is like a crash: the next open recovers.
  ~State() { std::ignore = close(); }
  State(const State&) = delete;
  State& operator=(const State&) = delete;

  Status close() { return store ? std::exchange(store, nullptr)->close() : Status(); }
  Pins& pins() const { return store->heap().pins; }

  std::unique_ptr<sphere::Store> store;
};

struct Access {
  // Puts the API over a store that was opened some other way, such as on a simulated disk.
  static Store wrap(std::unique_ptr<sphere::Store> store) {
    return Store(std::make_shared<State>(std::move(store)));
  }
  static sphere::Store& inside(const Store& store) { return *store.state_->store; }

  static Object handle(const std::shared_ptr<State>& state, Pin pin);
  // Fails for a handle to nothing, or one of another store.
  static Result<Pid> pid_of(const Object& object, const std::shared_ptr<State>& state);
  static Result<History> begin(const std::shared_ptr<State>& state, uint64_t log_bytes);
  static Load begin_load(const std::shared_ptr<State>& state);
};

// Runs one call of a history or a load, which ends if the call fails.
template <class Running, class Call>
auto step(std::unique_ptr<Running>& running, const Call& call) -> decltype(call(*running)) {
  if (!running) {
    return fail(Fault::kInvalid,
                "it has ended, by a commit, an abort or a failure, or is in its own callback");
  }
  // Out of reach meanwhile, so that the program's callback cannot end it under the call.
  std::unique_ptr<Running> taken = std::move(running);
  auto result = call(*taken);
  if (result) running = std::move(taken);
  return result;
}

}  // namespace sphere::api

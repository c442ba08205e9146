// Turns the exceptions of the standard library into errors. It throws when memory runs out or when
// a thread cannot start, and an exception that leaves a thread's function aborts the process. The
// helpers keep no state and need no lock.
#pragma once

#include <exception>
#include <new>
#include <thread>
#include <type_traits>
#include <utility>

#include "store/base/memory.h"
#include "store/base/result.h"

namespace sphere {

// The error for a failed allocation. Its message is short enough to need no allocation itself.
inline Failure out_of_memory() { return Failure(Error{Fault::kIo, "out of memory"}); }

// Returns what `job` returns, which is a Result. If `job` throws, returns a kIo error instead.
template <class Job>
std::invoke_result_t<Job> catching(Job&& job) noexcept {
  try {
    try {
      const MayFailScope may_fail;
      return std::forward<Job>(job)();
    } catch (const std::bad_alloc&) {
      return out_of_memory();
    } catch (const std::exception& exception) {
      return fail(Fault::kIo, "{}", exception.what());
    }
  } catch (...) {
    return out_of_memory();  // Copying the exception's message has failed too.
  }
}

// Starts a thread that runs `job`, which must not throw. Fails with kIo if the thread cannot start,
// as when the process is at its limit of threads or of memory.
template <class Job>
Result<std::thread> start_thread(Job&& job) noexcept {
  return catching([&] {
    return within("cannot start a thread", catching([&]() -> Result<std::thread> {
                    return std::thread(std::forward<Job>(job));
                  }));
  });
}

// Runs `start`, which calls Worker::start() for some workers. Fails as start_thread() does.
template <class Start>
Status starting_threads(const Start& start) {
  return within("cannot start a thread", catching([&] {
                  start();
                  return Status();
                }));
}

}  // namespace sphere

// A reader-writer lock in which a waiting writer blocks new readers. With std::shared_mutex, a
// steady stream of readers starves the writer. A thread must not take the lock twice, even to read:
// it would deadlock behind a waiting writer. An error from pthreads aborts the process.
#pragma once

#include <pthread.h>

#include "store/base/result.h"

namespace sphere {

class SharedMutex {
 public:
  SharedMutex() = default;
  ~SharedMutex() { pthread_rwlock_destroy(&lock_); }
  SharedMutex(const SharedMutex&) = delete;
  SharedMutex& operator=(const SharedMutex&) = delete;

  void lock() { INVARIANT(pthread_rwlock_wrlock(&lock_) == 0); }
  void unlock() { INVARIANT(pthread_rwlock_unlock(&lock_) == 0); }
  void lock_shared() { INVARIANT(pthread_rwlock_rdlock(&lock_) == 0); }
  void unlock_shared() { unlock(); }

 private:
  pthread_rwlock_t lock_ = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
};

}  // namespace sphere

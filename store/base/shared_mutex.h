// A reader-writer lock that prefers writers. A stream of readers starves std::shared_mutex's
// writer. A thread must not take it twice, even to read.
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

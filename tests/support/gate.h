// Blocks one thread at a chosen point, so that a test can act while the thread waits there. The
// test calls arm(), wait_for_arrival() and then open(), and the code under test calls pass(). Any
// thread may call pass(). A Gate works only once, and its waits have no timeout.
#pragma once

#include <atomic>
#include <future>

namespace sphere::test {

class Gate {
 public:
  void arm() { armed_.store(true); }
  // Holds the first caller after arm() until open().
  void pass() {
    if (!armed_.exchange(false)) return;
    arrived_.set_value();
    opened_.get_future().wait();
  }
  void wait_for_arrival() { arrived_.get_future().wait(); }
  void open() { opened_.set_value(); }

 private:
  std::atomic<bool> armed_ = false;
  std::promise<void> arrived_;
  std::promise<void> opened_;
};

}  // namespace sphere::test

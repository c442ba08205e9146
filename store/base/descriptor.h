// Owns a file descriptor, and closes it on destruction, ignoring any error from close(). A
// Descriptor that owns none holds -1 and converts to false. It has no lock, so do not assign to it
// while another thread uses it.
#pragma once

#include <unistd.h>

#include <utility>

namespace sphere {

class Descriptor {
 public:
  Descriptor() = default;
  explicit Descriptor(int fd) : fd_(fd) {}
  ~Descriptor() {
    if (fd_ >= 0) ::close(fd_);
  }
  Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }

  int get() const { return fd_; }
  explicit operator bool() const { return fd_ >= 0; }

 private:
  int fd_ = -1;
};

}  // namespace sphere

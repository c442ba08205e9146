// Storage at the other end of a network, which takes many requests at once. Thread-safe.
#pragma once

#include <functional>

#include "store/device/device.h"

namespace sphere {

class RemoteImage {
 public:
  // Called once, from any thread, and perhaps before the request's own call has returned.
  using Done = std::function<void(Status)>;

  virtual ~RemoteImage() = default;

  // These are as in Device.
  virtual const std::string& name() const = 0;
  virtual std::string identity() const = 0;
  virtual Result<uint64_t> size() const = 0;
  virtual Status resize(uint64_t size) = 0;
  virtual Status lock(Takeover takeover) = 0;
  virtual Status read(uint64_t offset, MutableBytes out) = 0;

  // Requests that run together take effect in any order. `data` stays valid until it is done.
  virtual void start_write(uint64_t offset, Bytes data, Done done) = 0;
  virtual void start_discard(uint64_t offset, uint64_t length, Done done) = 0;
  // Makes durable the writes that are done.
  virtual Status flush() = 0;
};

}  // namespace sphere

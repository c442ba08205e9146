// The interface to a disk image on the other side of a network, such as a Ceph RBD image. Writes
// and discards are asynchronous, so that many can be in flight at once. write_behind() turns a
// RemoteImage into a Device.
//
// Implementations are thread-safe. An asynchronous request reports its failure to its callback; the
// other calls return theirs.
#pragma once

#include <functional>

#include "store/device/device.h"

namespace sphere {

class RemoteImage {
 public:
  // Receives the outcome of a request. It is called exactly once, on any thread, possibly before
  // start_write() or start_discard() has returned. So the caller of those must not hold a lock that
  // the callback takes.
  using Done = std::function<void(Status)>;

  virtual ~RemoteImage() = default;

  // These are synchronous, and behave like the methods of Device with the same names.
  virtual const std::string& name() const = 0;
  virtual std::string identity() const = 0;
  virtual Result<uint64_t> size() const = 0;
  virtual Status resize(uint64_t size) = 0;
  virtual Status lock(Takeover takeover) = 0;
  virtual Status read(uint64_t offset, MutableBytes out) = 0;

  // Start a request without waiting for it. Requests that are in flight together may take effect in
  // any order. The caller must keep `data` valid until `done` is called.
  virtual void start_write(uint64_t offset, Bytes data, Done done) = 0;
  virtual void start_discard(uint64_t offset, uint64_t length, Done done) = 0;
  // Makes all completed writes durable. It need not cover writes that are still in flight.
  virtual Status flush() = 0;
};

}  // namespace sphere

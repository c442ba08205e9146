// Regular files and block devices.
#pragma once

#include <optional>

#include "store/device/device.h"

namespace sphere {

class PosixHost final : public Host {
 public:
  PosixHost() = default;
  // With kDirect, no device goes through the host's cache, whatever its user asks for.
  explicit PosixHost(Caching caching) : caching_(caching) {}

  Result<std::unique_ptr<Device>> open(const std::string& path, Access access,
                                       Caching caching) override;
  void remove(const std::string& path) override;

 private:
  Caching caching_ = Caching::kCached;
};

// Makes the name of a new file durable.
Status flush_parent_directory(const std::string& path);

}  // namespace sphere

// Regular files and block devices.
#pragma once

#include "store/device/device.h"

namespace sphere {

class PosixHost final : public Host {
 public:
  Result<std::unique_ptr<Device>> open(const std::string& path, Access access,
                                       Caching caching) override;
  void remove(const std::string& path) override;
};

// Makes the name of a new file durable.
Status flush_parent_folder(const std::string& path);

}  // namespace sphere

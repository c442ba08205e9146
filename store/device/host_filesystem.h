// What the store has to know about the filesystem that holds one of its files. The functions are
// thread-safe and cannot fail. An unknown filesystem gets the cautious answer.
#pragma once

#include <memory>
#include <string>

#include "store/device/host_reserve.h"

namespace sphere {

struct HostFilesystem {
  // Describes the filesystem of an open file.
  static HostFilesystem of(int fd);

  // A write to an allocated range never needs new space.
  bool overwrites_in_place = false;
  // An overwrite may need new space, and preallocation can set such space aside.
  bool copies_on_write = false;
  // An error of the host's write-back is left for the next flush to report. NFS reports it from the
  // next write instead, and clears it.
  bool keeps_errors_for_flush = false;
};

// Asks the filesystem to overwrite an empty file in place from now on (`chattr +C`). Btrfs then
// does so, except for the first overwrite of each block after a snapshot or a reflink.
void disable_copy_on_write(int fd);

// Returns an empty reserve that is kept in a nameless file in `directory`. The host gets the space
// back when the reserve is destroyed or the process ends. Returns null if there can be no such
// file.
std::shared_ptr<HostReserve> open_host_reserve(const std::string& directory);

}  // namespace sphere

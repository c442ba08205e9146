// An open image, the disk or a snapshot, with the behaviour of an ordinary sparse file.
// Thread-safe. It must be closed before its Engine is.
#pragma once

#include "core/image/open_images.h"
#include "core/volume/volume.h"

namespace logstor {

class Image {
 public:
  Image(OpenImages::Ticket ticket, OpenImages& opens, Volume& volume);
  Image(OpenImages::Ticket ticket, Context& context, const Version& snapshot);

  uint64_t size() const { return volume_ != nullptr ? volume_->attributes().size : fixed_size_; }

  // Returns how many bytes it read, which is fewer than asked only at the image's end.
  Result<size_t> read(uint64_t offset, MutableBytes out) const;
  // As lseek does. Nothing, if `offset` is at or past the end, or no data follows it.
  Result<std::optional<uint64_t>> seek_data(uint64_t offset) const;
  Result<std::optional<uint64_t>> seek_hole(uint64_t offset) const;

  Status write(uint64_t offset, Bytes data, bool durably = false);
  // Never changes the size.
  Status discard(uint64_t offset, uint64_t length);
  // Shrinking fails with kBusy while anyone else has the image open.
  Status resize(uint64_t size);
  Status extend(uint64_t size);
  Status set_modified(Time time);
  // Also fails, once, if a write through this handle has failed since the last flush. The kernel
  // can report such a write as merely short, and a loop device takes that for success.
  Status flush();

 private:
  Result<Volume*> writable() const;

  OpenImages::Ticket ticket_;
  OpenImages* opens_ = nullptr;
  Volume* volume_ = nullptr;  // Null for a snapshot, which has the next two instead.
  const MapHead fixed_map_;
  const uint64_t fixed_size_ = 0;
  const ImageReader reader_;

  std::mutex mutex_;
  Status unreported_;
};

}  // namespace logstor

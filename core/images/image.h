// An open handle on an image: the disk, a clone, a scratch image or a snapshot. It passes changes
// to the image's Volume, and counts as one open handle in OpenImages for as long as it exists.
//
// Thread-safe. The caller holds no lock of the core, unless a method takes a token. A read fails
// with kDamaged or kIo. A change fails as the Volume's does, or with kReadOnly on a snapshot.
#pragma once

#include "core/base/file.h"
#include "core/images/open_images.h"
#include "core/images/volume.h"

namespace logstor {

class Image : public File {
 public:
  Image(OpenImages::Ticket ticket, OpenImages& opens, std::shared_ptr<Volume> volume);
  Image(OpenImages::Ticket ticket, BlockLayer& blocks, const Version& snapshot);

  uint64_t size() const { return volume_ != nullptr ? volume_->attributes().size : fixed_size_; }
  // Null for a snapshot.
  Volume* volume() const { return volume_.get(); }
  // The root of its forward map, which lacks the changes that are not committed yet.
  Pid map(const ReadToken& token) const {
    return volume_ != nullptr ? volume_->map_root(token) : fixed_map_.root;
  }

  Result<size_t> read(uint64_t offset, MutableBytes out) const override;
  Result<std::optional<uint64_t>> seek_data(uint64_t offset) const override;
  Result<std::optional<uint64_t>> seek_hole(uint64_t offset) const override;

  Status discard(uint64_t offset, uint64_t length) override;
  // Shrinking fails with kBusy while the image is open through any other handle.
  Status resize(uint64_t size) override;
  Status extend(uint64_t size) override;
  Status set_modified(Time time);

 private:
  Status accept(uint64_t offset, Bytes data) override;
  Status commit() override { return volume_ != nullptr ? volume_->flush() : Status(); }
  Result<Volume*> writable() const;

  OpenImages::Ticket ticket_;
  OpenImages* opens_ = nullptr;
  std::shared_ptr<Volume> volume_;  // Null for a snapshot, which has the next two instead.
  const MapHead fixed_map_;
  const uint64_t fixed_size_ = 0;
  const ImageReader reader_;
};

}  // namespace logstor

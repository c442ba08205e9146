// An open handle on an image: the disk, a clone, a scratch image or a snapshot. It passes changes
// to the image's Volume, and counts as one open handle in OpenImages for as long as it exists.
//
// Thread-safe. The caller holds no lock of the core, unless a method takes a token. A read fails
// with kDamaged or kIo. A change fails with kReadOnly on a snapshot or a read-only store, with
// kNoSpace in a full store, with kTooLarge past the largest image size, and with kDamaged or kIo
// from the device. A failed commit stops the store (turns it read-only until it is reopened), and
// so can a failed write to the device. Changes then fail with kIo. A long change can fail halfway;
// volume.h says what remains.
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
  // Returns the root of the image's forward map (block address to sector), which lacks the changes
  // that are not committed yet. The token proves that the caller holds the commit lock or the map
  // lock.
  Pid map(const ReadToken& token) const {
    return volume_ != nullptr ? volume_->map_root(token) : fixed_map_.root;
  }

  Result<size_t> read(uint64_t offset, MutableBytes out) const override;
  Result<std::optional<uint64_t>> seek_data(uint64_t offset) const override;
  Result<std::optional<uint64_t>> seek_hole(uint64_t offset) const override;

  Status discard(uint64_t offset, uint64_t length) override;
  // Shrinking fails with kBusy if another handle still has the image open after a short wait. There
  // is one exception, for a program that has copied a smaller image over this one and now cuts off
  // the rest: if this handle has made changes, and none past `size`, other handles may be reading.
  Status resize(uint64_t size) override;
  Status extend(uint64_t size) override;
  Status set_modified(Time time);

 private:
  Status accept(uint64_t offset, Bytes data) override;
  Status commit() override { return volume_ != nullptr ? volume_->flush() : Status(); }
  Result<Volume*> writable() const;
  void note_change(uint64_t end);

  OpenImages::Ticket ticket_;
  OpenImages* opens_ = nullptr;
  std::shared_ptr<Volume> volume_;  // Null for a snapshot.
  const MapHead fixed_map_;         // Used only for a snapshot.
  const uint64_t fixed_size_ = 0;   // Used only for a snapshot.
  const ImageReader reader_;
  std::atomic<uint64_t> changed_up_to_ = 0;  // The end of this handle's highest change.
};

}  // namespace logstor

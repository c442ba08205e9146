#include "core/images/image.h"

namespace logstor {

Image::Image(OpenImages::Ticket ticket, OpenImages& opens, std::shared_ptr<Volume> volume)
    : ticket_(std::move(ticket)),
      opens_(&opens),
      volume_(std::move(volume)),
      reader_(volume_->reader()) {}

Image::Image(OpenImages::Ticket ticket, BlockLayer& blocks, const Version& snapshot)
    : ticket_(std::move(ticket)),
      fixed_map_{snapshot.map.pid(), snapshot.mapped_blocks},
      fixed_size_(snapshot.size),
      reader_(blocks, fixed_map_, nullptr) {}

Result<size_t> Image::read(uint64_t offset, MutableBytes out) const {
  const uint64_t end = size();
  if (offset >= end) return 0;
  out = out.first(std::min<uint64_t>(out.size(), end - offset));
  TRY(reader_.read(offset, out));
  return out.size();
}

Result<std::optional<uint64_t>> Image::seek_data(uint64_t offset) const {
  return reader_.seek_data(offset, size());
}

Result<std::optional<uint64_t>> Image::seek_hole(uint64_t offset) const {
  return reader_.seek_hole(offset, size());
}

Status Image::accept(uint64_t offset, Bytes data) {
  TRY(TRY(writable())->write(offset, data));
  note_change(offset + data.size());
  return {};
}

Status Image::discard(uint64_t offset, uint64_t length) {
  offset = std::min(offset, kMaxImageSize);
  length = std::min(length, kMaxImageSize - offset);
  TRY(TRY(writable())->discard(offset, length));
  note_change(offset + length);
  return {};
}

void Image::note_change(uint64_t end) {
  for (uint64_t seen = changed_up_to_;
       seen < end && !changed_up_to_.compare_exchange_weak(seen, end);) {
  }
}

Status Image::resize(uint64_t size) {
  Volume* volume = TRY(writable());
  if (size >= this->size()) return volume->extend(size);
  // `rsync --inplace` reads the old image through a second handle, and shrinks it last of all. A
  // refusal would come too late to protect any reader, and would leave a mix of two images.
  const uint64_t changed = changed_up_to_;
  const OpenImages::Ticket alone = changed != 0 && changed <= size
                                       ? opens_->exclude_writers(volume->image(), 1)
                                       : opens_->exclude(volume->image(), 1);
  if (!alone) return fail(Fault::kBusy, "an image cannot shrink while it is open elsewhere");
  return volume->resize(size);
}

Status Image::extend(uint64_t size) { return TRY(writable())->extend(size); }

Status Image::set_modified(Time time) { return TRY(writable())->set_modified(time); }

Result<Volume*> Image::writable() const {
  if (volume_ == nullptr) return fail(Fault::kReadOnly, "a snapshot cannot be changed");
  return volume_.get();
}

}  // namespace logstor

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

Status Image::accept(uint64_t offset, Bytes data) { return TRY(writable())->write(offset, data); }

Status Image::discard(uint64_t offset, uint64_t length) {
  offset = std::min(offset, kMaxImageSize);
  return TRY(writable())->discard(offset, std::min(length, kMaxImageSize - offset));
}

Status Image::resize(uint64_t size) {
  Volume* volume = TRY(writable());
  if (size >= this->size()) return volume->extend(size);
  const OpenImages::Ticket alone = opens_->exclude(volume->image(), 1);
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

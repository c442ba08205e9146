#include "core/base/damage.h"

namespace logstor {

std::string Damage::text() const {
  if (!range) return fmt::format("{}: {}", path, problem);
  return fmt::format("{}: bytes {} to {}: {}", path, range->offset,
                     range->offset + range->length - 1, problem);
}

void DamageList::add(Damage damage) {
  if (last_ && damage.range && damage.path == last_->path && damage.problem == last_->problem &&
      damage.range->offset == last_->range->offset + last_->range->length) {
    last_->range->length += damage.range->length;
    return;
  }
  flush();
  last_ = std::move(damage);
  if (!last_->range) flush();
}

void DamageList::add_blocks(std::string path, uint64_t size, BlockAddress first, BlockAddress end,
                            std::string_view problem) {
  const uint64_t offset = offset_of(first);
  if (offset >= size) return;
  add({std::move(path), {{offset, std::min(size, offset_of(end)) - offset}}, std::string(problem)});
}

void DamageList::flush() {
  if (!last_) return;
  if (listener_) listener_(*last_);
  if (++count_ <= kKept) kept_.push_back(std::move(*last_));
  last_.reset();
}

}  // namespace logstor

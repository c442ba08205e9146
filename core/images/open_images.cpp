#include "core/images/open_images.h"

namespace logstor {

OpenImages::Ticket OpenImages::open(VersionId image) {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return !excluded_.contains(image); });
  ++opens_[image];
  return {this, {image, false}};
}

OpenImages::Ticket OpenImages::exclude(VersionId image, unsigned own) {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return !excluded_.contains(image); });
  const bool alone = changed_.wait_for(lock, timeout_, [&] {
    const auto found = opens_.find(image);
    return !excluded_.contains(image) && (found == opens_.end() || found->second <= own);
  });
  if (!alone) return nullptr;
  excluded_.insert(image);
  return {this, {image, true}};
}

bool OpenImages::is_open(VersionId image) {
  const std::lock_guard lock(mutex_);
  return opens_.contains(image);
}

void OpenImages::release(VersionId image, bool exclusive) {
  const std::lock_guard lock(mutex_);
  if (exclusive) {
    excluded_.erase(image);
  } else if (--opens_.at(image) == 0) {
    opens_.erase(image);
  }
  changed_.notify_all();
}

}  // namespace logstor

#include "core/images/open_images.h"

namespace logstor {

OpenImages::Ticket OpenImages::open(VersionId image, OpenFor use) {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return !excluded_.contains(image); });
  Handles& handles = opens_[image];
  ++handles.all;
  if (use == OpenFor::kWriting) ++handles.writers;
  return {this, {image, use}};
}

OpenImages::Ticket OpenImages::exclude(VersionId image, unsigned own) {
  return exclude_down_to(image, &Handles::all, own);
}

OpenImages::Ticket OpenImages::exclude_writers(VersionId image, unsigned own) {
  return exclude_down_to(image, &Handles::writers, own);
}

OpenImages::Ticket OpenImages::exclude_down_to(VersionId image, unsigned Handles::*counted,
                                               unsigned own) {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return !excluded_.contains(image); });
  const bool alone = changed_.wait_for(lock, timeout_, [&] {
    const auto found = opens_.find(image);
    return !excluded_.contains(image) && (found == opens_.end() || found->second.*counted <= own);
  });
  if (!alone) return nullptr;
  excluded_.insert(image);
  return {this, {image, std::nullopt}};
}

bool OpenImages::is_open(VersionId image) {
  const std::lock_guard lock(mutex_);
  return opens_.contains(image);
}

bool OpenImages::is_excluded(VersionId image) {
  const std::lock_guard lock(mutex_);
  return excluded_.contains(image);
}

void OpenImages::release(VersionId image, std::optional<OpenFor> use) {
  const std::lock_guard lock(mutex_);
  if (use) {
    Handles& handles = opens_.at(image);
    if (use == OpenFor::kWriting) --handles.writers;
    if (--handles.all == 0) opens_.erase(image);
  } else {
    excluded_.erase(image);
  }
  changed_.notify_all();
}

}  // namespace logstor

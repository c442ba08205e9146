#include "core/images/volumes.h"

#include <spdlog/spdlog.h>

namespace logstor {

Volumes::Volumes(BlockLayer& blocks, const Version& disk_head)
    : blocks_(blocks), disk_(add(SoleAccess(blocks.store), disk_head)) {}

void Volumes::start_thread() {
  commit_thread_.start("committer", [this] {
    if (const Status flushed = flush(); !flushed) spdlog::error("{}", flushed.error().message);
  });
}

Result<std::shared_ptr<Volume>> Volumes::find(VersionId image) const {
  const std::lock_guard lock(mutex_);
  const auto found = by_image_.find(image);
  if (found == by_image_.end()) return fail(Fault::kNotFound, "the clone has been deleted");
  return found->second;
}

std::vector<std::shared_ptr<Volume>> Volumes::all() const {
  std::vector<std::shared_ptr<Volume>> volumes;
  const std::lock_guard lock(mutex_);
  volumes.reserve(by_image_.size());
  for (const auto& [image, volume] : by_image_) volumes.push_back(volume);
  return volumes;
}

Status Volumes::flush() const {
  for (const std::shared_ptr<Volume>& volume : all()) TRY(volume->flush());
  return {};
}

std::shared_ptr<Volume> Volumes::add(const MapWriteToken& /*token*/, const Version& head) {
  auto volume = std::make_shared<Volume>(blocks_, commit_thread_, head);
  const std::lock_guard lock(mutex_);
  const bool is_new = by_image_.emplace(volume->image(), volume).second;
  INVARIANT(is_new);
  return volume;
}

void Volumes::remove(const MapWriteToken& /*token*/, VersionId image) {
  const std::lock_guard lock(mutex_);
  by_image_.erase(image);
}

}  // namespace logstor

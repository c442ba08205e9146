#include "store/journal/feature_flags.h"

namespace sphere {

FeatureFlags::FeatureFlags(Checkpointer& checkpointer, const StoreOptions& options,
                           std::function<void()> on_change)
    : checkpointer_(checkpointer),
      known_(options.known_features),
      read_only_(options.read_only),
      on_change_(std::move(on_change)),
      enabled_(checkpointer.root().required_features) {}

Result<std::vector<Feature>> FeatureFlags::enable(std::span<const Feature> features) {
  INVARIANT((feature_mask(features) & ~feature_mask(known_)) == 0);
  std::vector<Feature> added(features.begin(), features.end());
  std::erase_if(added, [this](const Feature& feature) { return is_enabled(feature); });
  if (added.empty()) return added;
  if (read_only_) return store_is_read_only();
  TRY(checkpointer_.change_root([&](RootBlock& root) {
    for (const Feature& feature : added) root.require(feature);
  }));
  enabled_.fetch_or(feature_mask(added));
  on_change_();
  return added;
}

}  // namespace sphere

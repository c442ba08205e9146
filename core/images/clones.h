// The writable images besides the disk: clones, which have names, and scratch images, which last
// only while they are open. Each change is durable on return, and takes constant time.
// Thread-safe; the caller holds no lock of the core.
#pragma once

#include "core/images/image.h"
#include "core/images/tree_editor.h"

namespace logstor {

// Scratch images count too.
constexpr size_t kMaxClones = 1024;

struct VolumeInfo {
  VersionId image;
  std::string name;  // Empty for the disk.
  std::string path;  // In the mounted tree.
  VersionId parent;  // The nearest snapshot that it descends from, if any.
};

struct VolumeUsage {
  uint64_t size;
  uint64_t mapped_bytes;
  Time modified;
};

class Clones;

// Closing it deletes it, and so does the next open of the store after a crash.
class ScratchImage final : public Image {
 public:
  ScratchImage(OpenImages& opens, const std::shared_ptr<Volume>& volume, Clones& clones)
      : Image(opens.open(volume->image()), opens, volume), clones_(clones) {}
  ~ScratchImage() override;

  // Turns it into a snapshot, after which it must not be used.
  Result<VersionId> keep(const NewSnapshot& wanted);

 private:
  Clones& clones_;
  bool is_kept_ = false;
};

class Clones : private ImageParts {
 public:
  explicit Clones(const ImageParts& parts) : ImageParts(parts) {}

  // Call once, before any other use. A clone whose record is damaged stays out of sight.
  void load();

  Result<VolumeInfo> describe(VersionId image) const;
  // The clones, oldest first.
  Result<std::vector<VolumeInfo>> list() const;
  Result<VolumeInfo> find(std::string_view name) const;
  // Measures a clone or the disk, with its uncommitted writes.
  Result<VolumeUsage> measure(VersionId image) const;
  Result<size_t> count_scratch() const;

  // A clone or the disk.
  Result<std::unique_ptr<Image>> open(VersionId image);
  // Empty if `snapshot` is kNoVersion.
  Result<std::unique_ptr<ScratchImage>> open_scratch(VersionId snapshot);
  Result<VersionId> create(VersionId snapshot, std::string_view name);
  // Never replaces another.
  Status rename(std::string_view from, std::string_view to);
  // Fails with kBusy if it is open. Its snapshots stay.
  Status remove(std::string_view name);

 private:
  friend ScratchImage;

  Result<std::optional<Version>> head_named(const VersionTree& tree, std::string_view name) const;
  Status check_name_is_free(const VersionTree& tree, std::string_view name) const;

  Result<std::shared_ptr<Volume>> branch(VersionId snapshot, std::string_view name);
  // Hides the volume's head, after `first` and in the same history.
  Status retire(Volume& volume, sphere::Reservation reservation,
                const TreeEditor::Change& first = {});
  Result<VersionId> keep(Volume& scratch, const NewSnapshot& wanted);
};

}  // namespace logstor

// Creates, finds, opens, renames and deletes the writable images other than disk.img. A clone has a
// name and lasts until it is deleted. A scratch image has none, and lasts only while it is open.
// Each change is one transaction that copies no data, and is durable on return.
//
// Thread-safe, except for load(). It takes the commit lock and the map lock itself, so the caller
// holds no lock of the core. A call fails with kNotFound for an unknown clone or snapshot, and with
// kDamaged or kIo if the snapshot tree is broken or unreadable. A change can also fail with
// kReadOnly, with kNoSpace, with kTooLarge when the version ids are used up, or with kIo once the
// store has stopped. It then has no effect, unless writing its commit record failed. That stops the
// store, and the next mount finds all of the change or none. A failure to commit pending writes or
// to write the log stops the store (turns it read-only until it is reopened).
#pragma once

#include "core/images/image.h"
#include "core/images/tree_editor.h"

namespace logstor {

// The limit on clones and scratch images together.
constexpr size_t kMaxClones = 1024;

struct VolumeInfo {
  VersionId image;
  std::string name;  // Empty for the disk.
  std::string path;  // In the mounted tree: "disk.img" or "clones/NAME.img".
  VersionId parent;  // The nearest snapshot that it descends from, or kNoVersion.
};

struct VolumeUsage {
  uint64_t size;
  uint64_t mapped_bytes;
  Time modified;
};

class Clones;

// An open scratch image. The destructor deletes the image. If that fails, or after a crash, the
// next open of the store deletes it.
class ScratchImage final : public Image {
 public:
  ScratchImage(OpenImages& opens, const std::shared_ptr<Volume>& volume, Clones& clones)
      : Image(opens.open(volume->image()), opens, volume), clones_(clones) {}
  ~ScratchImage() override;

  // Turns the image into a snapshot, and returns its number. After a success, this object may only
  // be destroyed. The caller must have validated the label with check_label(). Fails with kExists
  // if the label is taken, and the image then stays as it was.
  Result<VersionId> keep(const NewSnapshot& wanted);

 private:
  Clones& clones_;
  bool is_kept_ = false;
};

class Clones : private ImageParts {
 public:
  explicit Clones(const ImageParts& parts) : ImageParts(parts) {}

  // Creates a Volume for each stored clone, and deletes leftover scratch images. Call it once,
  // before any other use. It skips a clone whose record is damaged, and tells the DamageTracker.
  void load();

  // Describes a clone or the disk.
  Result<VolumeInfo> describe(VersionId image) const;
  // The clones, oldest first.
  Result<std::vector<VolumeInfo>> list() const;
  Result<VolumeInfo> find(std::string_view name) const;
  // Measures a clone or the disk, with its uncommitted writes.
  Result<VolumeUsage> measure(VersionId image) const;
  Result<size_t> count_scratch() const;

  // Opens a clone or the disk.
  Result<std::unique_ptr<Image>> open(VersionId image);
  // Creates and opens a scratch image that starts with the snapshot's contents, or empty if
  // `snapshot` is kNoVersion. Fails with kTooLarge at kMaxClones.
  Result<std::unique_ptr<ScratchImage>> open_scratch(VersionId snapshot);
  // Creates a clone of a snapshot, and returns its image id. Fails with kInvalid for a name that is
  // not allowed, with kExists for one that is taken, and with kTooLarge at kMaxClones.
  Result<VersionId> create(VersionId snapshot, std::string_view name);
  // Fails with kInvalid if the new name is not allowed, and with kExists if another clone has it.
  Status rename(std::string_view from, std::string_view to);
  // Deletes a clone, but not the snapshots that were taken of it. Fails with kBusy if the clone is
  // still open after a short wait.
  Status remove(std::string_view name);

 private:
  friend ScratchImage;

  Result<std::optional<Version>> head_named(const VersionTree& tree, std::string_view name) const;
  Status check_name_is_free(const VersionTree& tree, std::string_view name) const;

  Result<std::shared_ptr<Volume>> branch(VersionId snapshot, std::string_view name);
  // Deletes a volume by hiding its head. The head is the volume's version in the snapshot tree. If
  // `first` is set, it runs before the head is hidden, in the same transaction.
  Status delete_volume(Volume& volume, sphere::Reservation reservation,
                       const TreeEditor::Change& first = {});
  Result<VersionId> keep(Volume& scratch, const NewSnapshot& wanted);
};

}  // namespace logstor

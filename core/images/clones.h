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
#include "core/images/snapshot_finder.h"

namespace logstor {

// The limit on clones and scratch images together.
constexpr size_t kMaxClones = 1024;

struct VolumeInfo {
  VersionId image;
  std::string name;  // Empty for the disk.
  std::string path;  // In the mounted tree: "disk.img" or "clones/NAME.img".
  VersionId parent;  // The nearest snapshot that it descends from, or kNoVersion.
};

struct CloneList {
  std::vector<VolumeInfo> clones;  // Oldest first.
  // The first failed read. If there is one, clones may be missing, or may lack their parents.
  Status damage;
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
      : Image(opens.open(volume->image(), OpenFor::kWriting), opens, volume), clones_(clones) {}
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
  // Fails with kDamaged if load() had to skip a clone.
  Status check_all_are_loaded() const;

  // Describes a clone or the disk.
  Result<VolumeInfo> describe(VersionId image) const { return describe(image, nullptr); }
  CloneList list() const;
  Result<VolumeInfo> find(std::string_view name) const;
  // These read nothing from the store. image_of() fails with kDamaged instead of kNotFound if the
  // name may be that of a skipped clone. next_after() goes in order of id, from kDiskImage on.
  Result<VersionId> image_of(std::string_view name) const;
  std::optional<CloneName> next_after(VersionId image) const { return volumes.next_clone(image); }
  // Returns the image's path in the mounted tree.
  Result<std::string> path_of(VersionId image) const;
  // Measures a clone or the disk, with its uncommitted writes.
  Result<VolumeUsage> measure(VersionId image) const;
  Result<size_t> count_scratch() const;

  // Opens a clone or the disk. It waits while the image is being rolled back, shrunk or deleted. An
  // image that is opened for reading must not be changed.
  Result<std::unique_ptr<Image>> open(VersionId image, OpenFor use = OpenFor::kWriting);
  // Whether an open of this clone, disk or snapshot would have to wait now.
  bool would_wait_to_open(VersionId image) const { return opens.is_excluded(image); }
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

  Result<VolumeInfo> describe(VersionId image, SnapshotsAbove* known) const;
  Status check_name_is_free(std::string_view name) const;

  Result<std::shared_ptr<Volume>> branch(VersionId snapshot, std::string_view name);
  // Deletes a volume by hiding its head. The head is the volume's version in the snapshot tree. If
  // `first` is set, it runs before the head is hidden, in the same transaction.
  Status delete_volume(Volume& volume, sphere::Reservation reservation,
                       const TreeEditor::Change& first = {});
  Result<VersionId> keep(Volume& scratch, const NewSnapshot& wanted);

  uint32_t skipped_ = 0;  // The clones that load() could not load.
};

}  // namespace logstor

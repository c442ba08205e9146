#include "fuse/tree/tree.h"

#include <unistd.h>

#include "core/images/tree/label.h"

namespace logstor::mounted {
namespace {

using Kind = InodeNumber::Kind;

constexpr std::string_view kClonesName = "clones";
constexpr std::string_view kSnapshotsName = "snapshots";
constexpr std::string_view kObjectsName = "objects";
constexpr uint64_t kStatBlock = 512;
// In clones/, the positions from here on follow the clones' ids.
constexpr uint64_t kFirstClonePosition = 3;
constexpr uint64_t kLatestPosition = 3;
// In snapshots/, each snapshot has two positions from here on: its image and its label.
constexpr uint64_t kFirstSnapshotPosition = 4;
// Added to the positions in snapshots/ once a listing has passed damage. The kernel hands the last
// position back with each request, so the listing can go on and still end with an error.
constexpr uint64_t kPassedDamage = uint64_t{1} << 40;
// Under objects/, an entry's position is its key plus this, which leaves 1 and 2 for "." and "..".
constexpr uint64_t kFirstInodePosition = 3;

std::string name_of(VersionId snapshot) { return std::to_string(raw(snapshot)); }

void set_contents(struct stat& info, uint64_t size, uint64_t stored_bytes, Time modified) {
  info.st_size = static_cast<off_t>(size);
  info.st_blocks = static_cast<blkcnt_t>(stored_bytes / kStatBlock);
  info.st_atim = info.st_mtim = info.st_ctim = timespec_of(modified);
}

mode_t mode_of(InodeNumber inode) {
  switch (inode.kind()) {
    case Kind::kRoot:
    case Kind::kSnapshots:
    case Kind::kClones:
      return S_IFDIR | 0755;
    case Kind::kVolume:
    case Kind::kScratch:
      return S_IFREG | 0600;
    case Kind::kSnapshot:
      return S_IFREG | 0400;
    case Kind::kLatestLink:
    case Kind::kLabelLink:
      break;
  }
  return S_IFLNK | 0777;
}

}  // namespace

struct stat stat_of(const InodeInfo& record) {
  struct stat info {};
  info.st_ino = InodeNumber(record.id).number();
  info.st_mode = record.mode;
  if (!record.has(kUnlinked)) info.st_nlink = record.is_directory() ? 2 + record.count : 1;
  info.st_uid = record.user == kMounter ? ::getuid() : record.user.value();
  info.st_gid = record.group == kMounter ? ::getgid() : record.group.value();
  info.st_size = static_cast<off_t>(record.size.value());
  // Programs size their buffers by this, and each write is a request.
  info.st_blksize = 128 * kKiB;
  info.st_blocks = static_cast<blkcnt_t>(sphere::divide_up(record.stored_bytes, kStatBlock));
  info.st_atim = timespec_of(loaded_time(record.accessed));
  info.st_mtim = timespec_of(loaded_time(record.modified));
  info.st_ctim = timespec_of(loaded_time(record.changed));
  return info;
}

Tree::Tree(Engine& engine)
    : engine_(engine),
      mounted_at_(std::chrono::system_clock::now()),
      owner_(::getuid()),
      group_(::getgid()) {}

double Tree::seconds_to_cache(InodeNumber inode) {
  constexpr double kLong = 60;
  // Commands change images and snapshots, and an import changes objects/ and can replace a root.
  if (!inode.is_in_objects()) return inode.kind() == Kind::kRoot ? kLong : 0;
  return is_root(inode.inode_id()) ? 1 : kLong;
}

Result<struct stat> Tree::look_up(InodeNumber directory, std::string_view name) const {
  if (directory.is_in_objects())
    return stat_of(TRY(namespaces().look_up({directory.inode_id(), name})));
  return stat(TRY(find_fixed(directory, name)));
}

Result<InodeNumber> Tree::find_fixed(InodeNumber directory, std::string_view name) const {
  if (directory.kind() == Kind::kSnapshots) {
    const SnapshotInfo found = TRY(engine_.snapshots().resolve(name));
    if (name == kLatest) return InodeNumber(Kind::kLatestLink);
    if (name == found.label) return InodeNumber(Kind::kLabelLink, found.number);
    if (name == name_of(found.number)) return InodeNumber(Kind::kSnapshot, found.number);
  } else if (directory.kind() == Kind::kClones) {
    if (name.ends_with(kImageSuffix))
      return InodeNumber(Kind::kVolume, TRY(engine_.clones().image_of(clone_name_in(name))));
    if (name.starts_with(kScratchPrefix)) {
      name.remove_prefix(kScratchPrefix.size());
      return InodeNumber(Kind::kScratch, TRY(engine_.snapshots().resolve(name)).number);
    }
  } else if (name == kDiskName) {
    return InodeNumber(Kind::kVolume, kDiskImage);
  } else if (name == kClonesName) {
    return InodeNumber(Kind::kClones);
  } else if (name == kSnapshotsName) {
    return InodeNumber(Kind::kSnapshots);
  } else if (name == kObjectsName) {
    return InodeNumber(kObjectsDirectory);
  }
  return fail(Fault::kNotFound, "no such name");
}

Result<struct stat> Tree::stat(InodeNumber inode) const {
  if (inode.is_in_objects()) return stat_of(TRY(namespaces().stat(inode.inode_id())));
  struct stat info {};
  info.st_ino = inode.number();
  info.st_mode = mode_of(inode);
  info.st_nlink = inode.kind() == Kind::kRoot ? 5 : S_ISDIR(info.st_mode) ? 2 : 1;
  info.st_uid = owner_;
  info.st_gid = group_;
  info.st_blksize = kBlockSize;
  if (inode.kind() == Kind::kVolume) {
    const VolumeUsage now = TRY(engine_.clones().measure(inode.version()));
    set_contents(info, now.size, now.mapped_bytes, now.modified);
  } else if (inode.kind() == Kind::kSnapshot || inode.kind() == Kind::kScratch) {
    const SnapshotInfo snapshot = TRY(engine_.snapshots().find(inode.version()));
    set_contents(info, snapshot.size, snapshot.mapped_bytes, snapshot.created);
  } else {
    set_contents(info, S_ISLNK(info.st_mode) ? TRY(read_link(inode)).size() : 0, 0, mounted_at_);
  }
  return info;
}

Result<std::string> Tree::read_link(InodeNumber link) const {
  if (link.is_in_objects()) return namespaces().read_link(link.inode_id());
  const Snapshots& snapshots = engine_.snapshots();
  const bool latest = link.kind() == Kind::kLatestLink;
  return name_of(TRY(latest ? snapshots.resolve(kLatest) : snapshots.find(link.version())).number);
}

Status Tree::list(InodeNumber directory, uint64_t after,
                  const std::function<bool(const Entry&)>& accept) const {
  if (directory.is_in_objects()) return list_inodes(directory.inode_id(), after, accept);
  const auto offer = [&](std::string_view name, InodeNumber inode, uint64_t position) {
    const mode_t mode = inode.is_in_objects() ? S_IFDIR : mode_of(inode);
    return position <= after || accept({std::string(name), inode, mode, position});
  };
  if (!offer(".", directory, 1) || !offer("..", InodeNumber(Kind::kRoot), 2)) return {};
  if (directory.kind() == Kind::kRoot) {
    if (offer(kDiskName, InodeNumber(Kind::kVolume, kDiskImage), 3) &&
        offer(kSnapshotsName, InodeNumber(Kind::kSnapshots), 4) &&
        offer(kClonesName, InodeNumber(Kind::kClones), 5)) {
      offer(kObjectsName, InodeNumber(kObjectsDirectory), 6);
    }
    return {};
  }
  return directory.kind() == Kind::kClones ? list_clones(after, accept)
                                           : list_snapshots(after, accept);
}

Status Tree::list_clones(uint64_t after, const Acceptor& accept) const {
  constexpr uint64_t kIdToPosition = raw(kFirstHead) - kFirstClonePosition;
  const Clones& clones = engine_.clones();
  const auto last = static_cast<VersionId>(
      std::min<uint64_t>(std::min<uint64_t>(after, UINT32_MAX) + kIdToPosition, UINT32_MAX));
  for (auto clone = clones.next_after(last); clone; clone = clones.next_after(clone->image)) {
    const InodeNumber inode(Kind::kVolume, clone->image);
    if (!accept({clone->name + std::string(kImageSuffix), inode, mode_of(inode),
                 raw(clone->image) - kIdToPosition}))
      return {};
  }
  return clones.check_all_are_loaded();
}

Status Tree::list_snapshots(uint64_t after, const Acceptor& accept) const {
  const Snapshots& snapshots = engine_.snapshots();
  const bool passed_damage = after >= kPassedDamage;
  after %= kPassedDamage;
  const uint64_t resume_at = (std::max(after, kFirstSnapshotPosition) - kFirstSnapshotPosition) / 2;
  VersionScan scan =
      VersionScan::of_snapshots(static_cast<VersionId>(std::min<uint64_t>(resume_at, UINT32_MAX)));
  const auto offer = [&](std::string_view name, InodeNumber inode, uint64_t position) {
    const uint64_t mark = passed_damage || !scan.damage ? kPassedDamage : 0;
    return position <= after || accept({std::string(name), inode, mode_of(inode), position + mark});
  };
  if (after < kLatestPosition && !snapshots.resolve(kLatest).failed_with(Fault::kNotFound) &&
      !offer(kLatest, InodeNumber(Kind::kLatestLink), kLatestPosition))
    return {};
  while (const std::optional<SnapshotInfo> next = snapshots.next(scan)) {
    const VersionId number = next->number;
    const uint64_t position = kFirstSnapshotPosition + 2 * (uint64_t{raw(number)} - 1);
    if (!offer(name_of(number), InodeNumber(Kind::kSnapshot, number), position)) return {};
    if (next->label.empty()) continue;
    if (!offer(next->label, InodeNumber(Kind::kLabelLink, number), position + 1)) return {};
  }
  if (passed_damage) return fail(Fault::kDamaged, "some snapshots cannot be read");
  return scan.damage;
}

Status Tree::list_inodes(InodeId directory, uint64_t after, const Acceptor& accept) const {
  if (after < 1 && !accept({".", InodeNumber(directory), S_IFDIR, 1})) return {};
  if (after < 2) {
    const InodeId parent = TRY(namespaces().stat(directory)).parent_id();
    if (!accept({"..", parent == kNoInode ? InodeNumber(Kind::kRoot) : InodeNumber(parent), S_IFDIR,
                 2}))
      return {};
  }
  const uint64_t first_key = std::max(after + 1, kFirstInodePosition) - kFirstInodePosition;
  return namespaces().list(directory, first_key, [&](const logstor::Entry& entry) {
    const Inode& record = entry.inode;
    return accept(
        {record.name, InodeNumber(record.id), record.mode, entry.key + kFirstInodePosition});
  });
}

Status Tree::rename_clone(std::string_view from, std::string_view to) const {
  if (!from.ends_with(kImageSuffix) || !to.ends_with(kImageSuffix)) {
    return fail(Fault::kInvalid, "a clone's file must end in {}", kImageSuffix);
  }
  return engine_.clones().rename(clone_name_in(from), clone_name_in(to));
}

struct statvfs Tree::stat_filesystem() const {
  const Space space = engine_.space();
  struct statvfs info {};
  info.f_bsize = info.f_frsize = kBlockSize;  // A loop device takes this as its unit of discard.
  info.f_blocks = space.capacity_bytes / kBlockSize;
  info.f_bfree = info.f_blocks - std::min<uint64_t>(info.f_blocks, space.used_bytes() / kBlockSize);
  info.f_bavail = engine_.reachable_free_bytes(space) / kBlockSize;
  info.f_namemax = NAME_MAX;
  return info;
}

bool Tree::would_wait_to_open(InodeNumber inode) const {
  return !inode.is_in_objects() &&
         (inode.kind() == Kind::kVolume || inode.kind() == Kind::kSnapshot) &&
         engine_.clones().would_wait_to_open(inode.version());
}

Result<std::unique_ptr<File>> Tree::open(InodeNumber inode, bool for_writing) const {
  if (inode.is_in_objects()) return TRY(namespaces().open(inode.inode_id()));
  return TRY(open_image(inode, for_writing));
}

Result<std::unique_ptr<Image>> Tree::open_image(InodeNumber inode, bool for_writing) const {
  if (for_writing && (inode.kind() == Kind::kSnapshot || engine_.is_read_only())) {
    return fail(Fault::kReadOnly, "this image cannot be changed");
  }
  if (inode.kind() == Kind::kVolume)
    return engine_.clones().open(inode.version(),
                                 for_writing ? OpenFor::kWriting : OpenFor::kReading);
  if (inode.kind() == Kind::kScratch) return TRY(engine_.clones().open_scratch(inode.version()));
  if (inode.kind() != Kind::kSnapshot) return fail(Fault::kReadOnly, "this cannot be changed");
  return engine_.snapshots().open(inode.version());
}

}  // namespace logstor::mounted

#include "fuse/tree/tree.h"

#include <unistd.h>

#include "core/command/status.h"
#include "core/snapshot/label.h"

namespace logstor::mounted {
namespace {

using Kind = Inode::Kind;

constexpr std::string_view kDiskName = "disk.img";
constexpr std::string_view kSnapshotsName = "snapshots";
constexpr uint64_t kStatBlock = 512;
// In snapshots/, each snapshot has two positions from here on: its image and its label.
constexpr uint64_t kFirstSnapshotPosition = 4;

std::string name_of(VersionId snapshot) { return std::to_string(raw(snapshot)); }

void set_contents(struct stat& info, uint64_t size, uint64_t stored_bytes, Time modified) {
  const auto seconds = std::chrono::floor<std::chrono::seconds>(modified);
  info.st_size = static_cast<off_t>(size);
  info.st_blocks = static_cast<blkcnt_t>(stored_bytes / kStatBlock);
  info.st_atim = info.st_mtim =
      info.st_ctim = {seconds.time_since_epoch().count(), (modified - seconds).count()};
}

}  // namespace

Tree::Tree(Engine& engine)
    : engine_(engine),
      mounted_at_(std::chrono::system_clock::now()),
      owner_(::getuid()),
      group_(::getgid()) {}

mode_t Tree::mode_of(Inode inode) {
  switch (inode.kind()) {
    case Kind::kRoot:
    case Kind::kSnapshots:
      return S_IFDIR | 0755;
    case Kind::kDisk:
      return S_IFREG | 0600;
    case Kind::kSnapshot:
      return S_IFREG | 0400;
    case Kind::kLatestLink:
    case Kind::kLabelLink:
      break;
  }
  return S_IFLNK | 0777;
}

Result<Inode> Tree::look_up(Inode folder, std::string_view name) const {
  if (folder.kind() == Kind::kSnapshots) {
    const SnapshotInfo found = TRY(engine_.snapshots().resolve(name));
    if (name == kLatest) return Inode(Kind::kLatestLink);
    if (name == found.label) return Inode(Kind::kLabelLink, found.number);
    if (name == name_of(found.number)) return Inode(Kind::kSnapshot, found.number);
  } else if (name == kDiskName) {
    return Inode(Kind::kDisk);
  } else if (name == kSnapshotsName) {
    return Inode(Kind::kSnapshots);
  }
  return fail(Fault::kNotFound, "no such name");
}

Result<struct stat> Tree::stat(Inode inode) const {
  struct stat info {};
  info.st_ino = inode.number();
  info.st_mode = mode_of(inode);
  info.st_nlink = inode.kind() == Kind::kRoot ? 3 : inode.kind() == Kind::kSnapshots ? 2 : 1;
  info.st_uid = owner_;
  info.st_gid = group_;
  info.st_blksize = kBlockSize;
  if (inode.kind() == Kind::kDisk) {
    const uint64_t mapped = engine_.disk().reader().count_mapped();
    const Attributes disk = engine_.disk().attributes();
    set_contents(info, disk.size, mapped * kBlockSize, disk.modified);
  } else if (inode.kind() == Kind::kSnapshot) {
    const SnapshotInfo snapshot = TRY(engine_.snapshots().find(inode.snapshot()));
    set_contents(info, snapshot.size, snapshot.mapped_bytes, snapshot.created);
  } else {
    set_contents(info, S_ISLNK(info.st_mode) ? TRY(read_link(inode)).size() : 0, 0, mounted_at_);
  }
  return info;
}

Result<std::string> Tree::read_link(Inode link) const {
  const Snapshots& snapshots = engine_.snapshots();
  const bool latest = link.kind() == Kind::kLatestLink;
  return name_of(TRY(latest ? snapshots.resolve(kLatest) : snapshots.find(link.snapshot())).number);
}

Status Tree::list(Inode folder, uint64_t after,
                  const std::function<bool(const Entry&)>& accept) const {
  const auto offer = [&](std::string_view name, Inode inode, uint64_t position) {
    return position <= after || accept({std::string(name), inode, position});
  };
  if (!offer(".", folder, 1) || !offer("..", Inode(Kind::kRoot), 2)) return {};
  if (folder.kind() == Kind::kRoot) {
    if (offer(kDiskName, Inode(Kind::kDisk), 3)) offer(kSnapshotsName, Inode(Kind::kSnapshots), 4);
    return {};
  }
  const Snapshots& snapshots = engine_.snapshots();
  if (TRY(snapshots.next_after(kNoVersion)) && !offer(kLatest, Inode(Kind::kLatestLink), 3))
    return {};
  const uint64_t resume_at = (std::max(after, kFirstSnapshotPosition) - kFirstSnapshotPosition) / 2;
  auto number = static_cast<VersionId>(std::min<uint64_t>(resume_at, UINT32_MAX));
  while (const std::optional<SnapshotInfo> next = TRY(snapshots.next_after(number))) {
    number = next->number;
    const uint64_t position = kFirstSnapshotPosition + 2 * (uint64_t{raw(number)} - 1);
    if (!offer(name_of(number), Inode(Kind::kSnapshot, number), position)) break;
    if (next->label.empty()) continue;
    if (!offer(next->label, Inode(Kind::kLabelLink, number), position + 1)) break;
  }
  return {};
}

struct statvfs Tree::stat_filesystem() const {
  const Space space = measure_space(engine_);
  struct statvfs info {};
  info.f_bsize = info.f_frsize = kBlockSize;  // A loop device takes this as its unit of discard.
  info.f_blocks = space.capacity_bytes / kBlockSize;
  info.f_bfree = info.f_blocks - std::min<uint64_t>(info.f_blocks, space.used_bytes() / kBlockSize);
  info.f_bavail = space.free_bytes / kBlockSize;
  info.f_namemax = NAME_MAX;
  return info;
}

Result<std::unique_ptr<Image>> Tree::open(Inode inode, bool for_writing) const {
  if (for_writing && (inode.kind() != Kind::kDisk || engine_.store().read_only())) {
    return fail(Fault::kReadOnly, "this image cannot be changed");
  }
  if (inode.kind() == Kind::kDisk) return engine_.open_disk();
  return engine_.snapshots().open(inode.snapshot());
}

}  // namespace logstor::mounted

#include "cli/system/mounts.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>

#include <algorithm>
#include <boost/filesystem/operations.hpp>
#include <charconv>
#include <fstream>
#include <set>
#include <sstream>

#include "cli/system/child_process.h"
#include "fuse/session/session.h"

namespace logstor::cli {
namespace {

namespace fs = boost::filesystem;

// The kernel writes a space in a path as \040.
std::string unescape(std::string_view field) {
  std::string text;
  for (size_t at = 0; at < field.size(); ++at) {
    unsigned code = static_cast<unsigned char>(field[at]);
    if (code == '\\' && at + 3 < field.size()) {
      std::from_chars(&field[at + 1], &field[at + 1] + 3, code, 8);
      at += 3;
    }
    text += static_cast<char>(code);
  }
  return text;
}

// Returns the rest of `path`, which is empty or starts with a slash, if it is `directory` or lies
// below that.
std::optional<std::string_view> rest_below(std::string_view directory, std::string_view path) {
  if (directory == "/") directory = "";
  if (!path.starts_with(directory)) return {};
  path.remove_prefix(directory.size());
  return path.empty() || path.front() == '/' ? std::optional(path) : std::nullopt;
}

std::optional<Mount> as_store(const MountEntry& entry) {
  if (entry.type != mounted::kFilesystemType || entry.root != "/") return {};
  constexpr std::string_view kOwnerOption = "user_id=";
  const std::string& options = entry.options;
  const size_t at = options.find(kOwnerOption);
  if (at == std::string::npos) return {};
  uid_t owner = 0;
  std::from_chars(&options[at + kOwnerOption.size()], options.data() + options.size(), owner);
  return Mount{entry.directory, entry.source, entry.device, owner};
}

Status run_fusermount(const Mount& mount, std::string flags) {
  std::array<std::string, 4> words{"fusermount3", std::move(flags), "--", mount.directory};
  std::array<char*, 5> argv{words[0].data(), words[1].data(), words[2].data(), words[3].data()};
  pid_t child = 0;
  if (const int number = ::posix_spawnp(&child, argv[0], nullptr, nullptr, argv.data(), environ)) {
    return sphere::fail_errno(number, "fusermount3", "run");
  }
  int status = 0;
  if (::waitpid(child, &status, 0) == child && status == 0) return {};
  return fail(Fault::kBusy, "{}: fusermount3 cannot unmount it", mount.directory);
}

Status remove_mount(const Mount& mount, bool lazily) {
  if (::umount2(mount.directory.c_str(), lazily ? MNT_DETACH : 0) == 0) return {};
  if (errno != EPERM) return sphere::fail_errno(errno, mount.directory, "unmount");
  if (::getuid() != mount.owner) {
    return fail(Fault::kDenied, "{}: only its owner and root may unmount it", mount.directory);
  }
  return run_fusermount(mount, lazily ? "-uqz" : "-uq");
}

}  // namespace

Result<std::string> real_path(const std::string& path) {
  const sphere::Descriptor handle(::open(path.c_str(), O_PATH | O_CLOEXEC));
  if (!handle) return sphere::fail_errno(errno, path, "open");
  boost::system::error_code error;
  const fs::path real = fs::read_symlink(fmt::format("/proc/self/fd/{}", handle.get()), error);
  if (error) return sphere::fail_errno(error.value(), path, "resolve");
  return real.string();
}

std::optional<MountEntry> parse_mount_entry(const std::string& line) {
  std::istringstream in(line);
  std::vector<std::string> fields;
  // The kernel does not escape all white space in a path.
  for (std::string field; std::getline(in, field, ' ');) fields.push_back(field);
  // ID PARENT DEVICE ROOT DIRECTORY OPTIONS [TAG...] - TYPE SOURCE OPTIONS
  const size_t count = fields.size();
  if (count < 10) return {};
  return MountEntry{
      .id = fields[0],
      .parent = fields[1],
      .device = fields[2],
      .root = unescape(fields[3]),
      .directory = unescape(fields[4]),
      .type = fields[count - 3],
      .source = unescape(fields[count - 2]),
      .options = fields.back(),
      .is_read_only_view = fields[5].starts_with("ro") && fields.back().starts_with("rw")};
}

std::optional<Mount> parse_mountinfo_line(const std::string& line) {
  const std::optional<MountEntry> entry = parse_mount_entry(line);
  return entry ? as_store(*entry) : std::nullopt;
}

std::vector<MountEntry> list_all_mounts(const std::string& table) {
  std::vector<MountEntry> entries;
  std::ifstream lines(table);
  for (std::string line; std::getline(lines, line);) {
    if (std::optional<MountEntry> entry = parse_mount_entry(line))
      entries.push_back(std::move(*entry));
  }
  return entries;
}

std::string device_text(dev_t device) { return fmt::format("{}:{}", major(device), minor(device)); }

bool is_covered(const MountEntry& mount, const std::vector<MountEntry>& table) {
  // The mounts that a path to `mount` passes through.
  std::set<std::string> passed;
  for (const MountEntry* next = &mount; next != nullptr && passed.insert(next->id).second;) {
    const auto parent = std::ranges::find(table, next->parent, &MountEntry::id);
    next = parent != table.end() ? &*parent : nullptr;
  }
  // A path starts at the process's root, and does not follow a mount that lies on that.
  return std::ranges::any_of(table, [&](const MountEntry& other) {
    if (passed.contains(other.id) || !passed.contains(other.parent) || other.directory == "/" ||
        !rest_below(other.directory, mount.directory)) {
      return false;
    }
    // `other` may itself be hidden, by a mount on the path that lies nearer to the root.
    return std::ranges::none_of(table, [&](const MountEntry& sibling) {
      return sibling.parent == other.parent && passed.contains(sibling.id) &&
             sibling.id != sibling.parent && sibling.directory.size() < other.directory.size();
    });
  });
}

const MountEntry* mount_holding(const std::string& path, const std::vector<MountEntry>& table) {
  const MountEntry* deepest = nullptr;
  for (const MountEntry& mount : table) {
    if (rest_below(mount.directory, path) &&
        (deepest == nullptr || mount.directory.size() >= deepest->directory.size())) {
      deepest = &mount;
    }
  }
  return deepest;
}

std::optional<std::string> path_in_tree(const Mount& store, const std::string& path,
                                        const std::vector<MountEntry>& table) {
  for (const MountEntry& mount : table) {
    const std::optional<std::string_view> rest = rest_below(mount.directory, path);
    if (mount.device != store.device || !rest) continue;
    const std::string whole = mount.root + std::string(*rest);
    return whole.substr(std::min(whole.find_first_not_of('/'), whole.size()));
  }
  return std::nullopt;
}

sphere::Descriptor open_mount(const MountEntry& mount) {
  sphere::Descriptor handle(::open(mount.directory.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC));
  struct statx info {};
  if (!handle || ::statx(handle.get(), "", AT_EMPTY_PATH, STATX_MNT_ID, &info) != 0 ||
      std::to_string(info.stx_mnt_id) != mount.id) {
    return {};
  }
  return handle;
}

std::vector<Mount> list_mounts() {
  std::vector<Mount> mounts;
  for (const MountEntry& entry : list_all_mounts()) {
    if (std::optional<Mount> mount = as_store(entry)) mounts.push_back(*mount);
  }
  return mounts;
}

std::optional<Mount> mount_at(const std::string& directory) {
  std::optional<Mount> topmost;
  for (const Mount& mount : list_mounts()) {
    if (mount.directory == directory) topmost = mount;
  }
  return topmost;
}

std::optional<bool> is_dead(const Mount& mount) {
  constexpr auto kTimeout = std::chrono::seconds(8);
  constexpr std::string_view kDead = "dead";
  const auto child = ChildProcess::start("mount-probe", [&](const Link& parent) {
    struct statfs info {};
    const bool has_ended = ::statfs(mount.directory.c_str(), &info) != 0 &&
                           (errno == ENOTCONN || errno == ECONNABORTED);
    parent.send(has_ended ? kDead : "alive");
  });
  if (!child) return std::nullopt;
  const std::optional<std::string> answer =
      (*child)->link().receive(Link::Clock::now() + kTimeout).value_or(std::nullopt);
  return answer ? std::optional(*answer == kDead) : std::nullopt;
}

Status unmount(const Mount& mount) { return remove_mount(mount, false); }

Status unmount_lazily(const Mount& mount) { return remove_mount(mount, true); }

}  // namespace logstor::cli

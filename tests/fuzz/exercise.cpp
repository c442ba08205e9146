#include "tests/fuzz/exercise.h"

#include <nlohmann/json.hpp>

#include "cli/requests/commands.h"
#include "core/check/dump.h"
#include "core/check/repair/fsck.h"
#include "core/engine.h"
#include "tests/fuzz/target.h"
#include "tests/support/runtime_access.h"

namespace logstor::fuzz {
namespace {

// Far more than any job on a store of a few MiB takes.
constexpr uint64_t kMostSteps = 5'000'000;
// A walk of the tree can be as endless as the user likes, if folders hold each other.
constexpr size_t kMostVisits = 200;
constexpr int kMostExtents = 8;
constexpr uint64_t kRaisedCapacity = 40 * kMiB;

// Counts steps, so that a job without end fails in the same way on any machine.
Progress bounded() {
  return [steps = std::make_shared<uint64_t>()](std::string_view stage, uint64_t, uint64_t) {
    if (++*steps > kMostSteps) throw std::logic_error(fmt::format("{} does not end", stage));
    return Status();
  };
}

void command(Runtime& runtime, const Json& request) {
  Engine engine(runtime);
  std::ignore = run_command(engine, request, bounded());
}

void read_file(const File& file) {
  std::string buffer(6 * kBlockSize, '\0');
  std::ignore = file.read(0, as_mutable_bytes(buffer));
  uint64_t offset = 0;
  for (int extent = 0; extent < kMostExtents; ++extent) {
    const std::optional<uint64_t> data = file.seek_data(offset).value_or(std::nullopt);
    if (!data) return;
    PROPERTY(*data >= offset);
    PROPERTY(file.read(*data, as_mutable_bytes(buffer)).value_or(0) <= buffer.size());
    const std::optional<uint64_t> hole = file.seek_hole(*data).value_or(std::nullopt);
    if (!hole) return;
    PROPERTY(*hole > *data);
    offset = *hole;
  }
}

void change_file(File& file) {
  std::ignore = file.write(10, as_bytes(pattern(1, 100)));
  std::ignore = file.write(kBlockSize, as_bytes(pattern(2, 5 * kBlockSize)), true);
  std::ignore = file.discard(100, 3 * kBlockSize);
  std::ignore = file.resize(2 * kBlockSize + 1);
  std::ignore = file.flush();
}

// Parents come before their children.
std::vector<InodeInfo> walk(const Namespaces& names) {
  std::vector<InodeInfo> found;
  if (const Result<InodeInfo> top = names.stat(kObjectsDirectory)) found.push_back(*top);
  for (size_t next = 0; next < found.size() && next < kMostVisits; ++next) {
    const InodeId directory = found[next].id;
    std::vector<std::string> listed;
    std::optional<uint64_t> last_key;
    std::ignore = names.list(directory, 0, [&](const Entry& entry) {
      // A listing resumes from a key, so one that falls would make it go round.
      PROPERTY(!last_key || entry.key > *last_key);
      PROPERTY(check_name(entry.inode.name));
      last_key = entry.key;
      listed.push_back(entry.inode.name);
      return true;
    });
    for (const std::string& name : listed) {
      if (const Result<InodeInfo> inode = names.look_up({directory, name})) found.push_back(*inode);
    }
  }
  return found;
}

std::vector<VersionId> snapshots_of(Runtime& runtime) {
  std::vector<VersionId> numbers;
  for (VersionId last = kNoVersion;
       const auto info = runtime.snapshots().next_after(last).value_or(std::nullopt);) {
    PROPERTY(info->number > last && numbers.size() < kMostSteps);
    numbers.push_back(last = info->number);
  }
  return numbers;
}

void read_all(Runtime& runtime) {
  command(runtime, {{"command", "status"}});
  command(runtime, {{"command", "snapshot-list"}});
  command(runtime, {{"command", "gc"}, {"mode", "dry-run"}});
  read_file(*logstor::test::open_disk(runtime));
  for (const char* name : {"first", "last", "latest", "none"}) {
    std::ignore = runtime.snapshots().resolve(name);
  }
  for (const VersionId number : snapshots_of(runtime)) {
    if (const auto image = runtime.snapshots().open(number)) read_file(**image);
  }
  Namespaces& names = runtime.namespaces();
  for (const InodeInfo& inode : walk(names)) {
    std::ignore = names.xattrs(inode.id);
    std::ignore = names.read_link(inode.id);
    if (const auto file = names.open(inode.id)) read_file(**file);
  }
  command(runtime, {{"command", "scrub"}, {"rate", 0}});
}

void change_versions(Runtime& runtime) {
  change_file(*logstor::test::open_disk(runtime));
  command(runtime, {{"command", "snapshot-create"}, {"label", "new"}});
  command(runtime, {{"command", "rollback"}, {"snapshot", "branch"}, {"discard", false}});
  std::ignore = logstor::test::open_disk(runtime)->discard(0, kTiB);
  std::ignore = runtime.reclaimer().finish(bounded());
  command(runtime, {{"command", "rollback"}, {"snapshot", "first"}, {"discard", true}});
  for (const VersionId number : snapshots_of(runtime)) {
    std::ignore = runtime.snapshots().remove({&number, 1});
  }
  change_file(*logstor::test::open_disk(runtime));
}

void change_namespaces(Runtime& runtime) {
  Namespaces& names = runtime.namespaces();
  std::vector<InodeInfo> inodes = walk(names);
  for (const InodeInfo& inode : inodes) {
    if (inode.is_file() && inode.size == 0) continue;
    std::ignore = names.set_xattr(inode.id, "user.new", "value", XattrRule::kEither);
    if (const auto file = names.open(inode.id)) change_file(**file);
    if (!names.create({inode.id, "new"}, {S_IFDIR | 0755})) continue;
    // Moving a folder climbs through the parents of its new place.
    std::ignore = names.create({inode.parent_id(), "moved"}, {S_IFDIR | 0755});
    std::ignore = names.rename({inode.parent_id(), "moved"}, {inode.id, "new"}, Renaming::kReplace);
  }
  std::ignore = runtime.flush();
  inodes = walk(names);
  std::ranges::reverse(inodes);
  for (const InodeInfo& inode : inodes) {
    std::ignore = names.remove({inode.parent_id(), inode.name},
                               inode.is_directory() ? Removal::kOfDirectory : Removal::kOfFile);
  }
  std::ignore = runtime.flush();
}

void require_sound(sphere::Host& host, EngineOptions options, std::string_view when) {
  options.store.read_only = true;
  const std::unique_ptr<Runtime> runtime = MUST(within(when, Runtime::open(host, options)));
  const CheckReport report = MUST(check(*runtime, {true, bounded()}));
  if (report.findings.count() == 0) return;
  throw std::logic_error(fmt::format("{}: {}", when, report.findings.messages().front()));
}

}  // namespace

void exercise_reading(sphere::SimulatedDisk& host, const EngineOptions& options) {
  const uint64_t changes = host.changes();
  EngineOptions reading = options;
  reading.store.read_only = true;
  if (const auto runtime = Runtime::open(host, reading)) read_all(**runtime);

  const PrintLine print = [progress = bounded()](std::string_view /*line*/) {
    return progress("a dump", 0, 0);
  };
  std::ignore = dump_log(host, options.store, print);
  std::ignore = dump_structures(host, options.store, print);
  std::ignore = fsck(host, options.store, {FsckMode::kInspect, true, kTiB, bounded()});
  PROPERTY(host.changes() == changes);
}

void exercise_writing(sphere::Host& host, const EngineOptions& options) {
  const auto opened = Runtime::open(host, options);
  if (!opened) return;
  Runtime& runtime = **opened;
  command(runtime, {{"command", "compact"}});
  change_namespaces(runtime);
  change_versions(runtime);
  std::ignore = runtime.reclaimer().finish(bounded());
  command(runtime, {{"command", "gc"}, {"mode", "full"}});
  read_all(runtime);
  std::ignore = runtime.close();
}

void exercise_fsck(sphere::SimulatedDisk& host, EngineOptions options, bool must_salvage) {
  const auto run = [&](FsckMode mode) {
    return fsck(host, options.store, {mode, true, kTiB, bounded()});
  };
  std::ignore = run(FsckMode::kPreen);
  auto salvaged = run(FsckMode::kSalvage);
  // Each owner of a block that is named many times gets a copy. Do as the error says.
  if (salvaged.failed_with(Fault::kNoSpace)) {
    options.store.segments.front().max_size = kRaisedCapacity;
    salvaged = run(FsckMode::kSalvage);
  }
  if (!salvaged || salvaged->check.findings.count() != 0) {
    // Without its catalog's mark, nobody can know that the store is ours to change.
    const bool is_foreign = !salvaged && salvaged.error().message.ends_with("another program");
    if (!must_salvage || is_foreign) return;
    throw std::logic_error(salvaged
                               ? "a salvage leaves: " + salvaged->check.findings.messages().front()
                               : "a salvage fails: " + salvaged.error().message);
  }
  require_sound(host, options, "after a salvage");
  exercise_writing(host, options);
  require_sound(host, options, "after a salvage and some use");
}

}  // namespace logstor::fuzz

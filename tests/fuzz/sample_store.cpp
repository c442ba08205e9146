#include "tests/fuzz/sample_store.h"

#include <spdlog/spdlog.h>

#include "store/base/checksum.h"
#include "store/log/log_reader.h"
#include "store/object/partition_image.h"
#include "tests/fuzz/target.h"
#include "tests/support/runtime_access.h"
#include "tests/support/store_rig.h"

namespace logstor::fuzz {
namespace {

using Home = Field::Home;
using sphere::kSectorSize;

constexpr uint64_t kLeafBytes = kLeafBlocks * kBlockSize;
constexpr size_t kWord = sizeof(Le64);

void write(File& file, uint64_t offset, size_t size) {
  MUST(file.write(offset, as_bytes(pattern(offset + size, size))));
}

InodeId make(Runtime& runtime, InodeId directory, std::string_view name, const NewInode& wanted) {
  return MUST(runtime.namespaces().create({directory, name}, wanted)).id;
}

InodeId put(Runtime& runtime, InodeId directory, std::string_view name, size_t size) {
  const InodeId id = make(runtime, directory, name, {S_IFREG | 0644});
  write(*MUST(runtime.namespaces().open(id)), 0, size);
  return id;
}

// Snapshots, a hidden fork with two branches, and a version that is half reaped.
void make_versions(Runtime& runtime) {
  Snapshots& snapshots = runtime.snapshots();
  write(*logstor::test::open_disk(runtime), 0, 3 * kBlockSize);
  write(*logstor::test::open_disk(runtime), 100 * kGiB, kBlockSize);
  MUST(snapshots.create("first"));
  write(*logstor::test::open_disk(runtime), kBlockSize, kBlockSize);
  const VersionId fork = MUST(snapshots.create());
  write(*logstor::test::open_disk(runtime), kLeafBytes, 2 * kBlockSize);
  MUST(snapshots.create("branch"));
  MUST(snapshots.roll_back(fork, false));
  MUST(snapshots.remove({&fork, 1}));
  MUST(runtime.reclaimer().finish());

  for (uint64_t leaf = 0; leaf < 24; ++leaf)
    write(*logstor::test::open_disk(runtime), kGiB + leaf * kLeafBytes, 9);
  const VersionId pending_deletion = MUST(snapshots.create());
  MUST(logstor::test::open_disk(runtime)->discard(kGiB, kGiB));
  MUST(snapshots.create("last"));
  write(*logstor::test::open_disk(runtime), 2 * kBlockSize, 2 * kBlockSize);
  MUST(snapshots.remove({&pending_deletion, 1}));
  MUST(runtime.reclaimer().step());
  PROPERTY(MUST(runtime.catalog().read()).reaped_leaves != 0);
}

void make_namespaces(Runtime& runtime) {
  const InodeId first = make(runtime, kObjectsDirectory, "first", {S_IFDIR | 0755});
  const InodeId directory = make(runtime, first, "folder", {S_IFDIR | 0755});
  put(runtime, make(runtime, directory, "inner", {S_IFDIR | 0755}), "deep", 10);
  make(runtime, first, "link", {.mode = S_IFLNK | 0777, .target = "folder/inner"});
  MUST(runtime.namespaces().set_xattr(put(runtime, first, "small", 100), "user.colour", "blue",
                                      XattrRule::kEither));
  put(runtime, first, "chunked", 9000);
  write(*MUST(runtime.namespaces().open(put(runtime, first, "large", 20000))), kGiB, 10);

  // Enough for B-trees of two levels.
  const InodeId second = make(runtime, kObjectsDirectory, "second", {S_IFDIR | 0755});
  for (int number = 0; number < 66; ++number) {
    make(runtime, second, std::to_string(number), {S_IFREG | 0644});
  }
}

// Leaves the log with commits, sector images, a file to be freed, and a history to be undone.
void work_and_crash(Runtime& runtime, sphere::SimulatedDisk& host) {
  const InodeId third = make(runtime, kObjectsDirectory, "third", {S_IFDIR | 0755});
  put(runtime, third, "kept", 50);
  put(runtime, third, "gone", 20000);
  MUST(runtime.flush());
  const Hold held = MUST(runtime.namespaces().remove({third, "gone"}, Removal::kOfFile));
  const VersionId unsaved = MUST(runtime.snapshots().create("unsaved"));
  MUST(runtime.clones().create(unsaved, "clone"));
  write(*logstor::test::open_disk(runtime), 0, kBlockSize);
  MUST(runtime.flush());

  History history = MUST(runtime.store().begin());
  MUST(VersionEditor(runtime.catalog(), logstor::test::token_of(runtime), history)
           .add_head(std::nullopt, kGiB, {}));
  MUST(runtime.store().journal().log().force_all());
  host.halt_after(0);
}

// Zeros far from anything else are mostly unused, and would crowd out the fields that are not.
std::vector<size_t> telling_words(Bytes bytes, size_t leading) {
  std::vector<size_t> offsets;
  for (size_t at = 0; at < bytes.size(); at += kWord) {
    const size_t from = at - std::min(at, kWord);
    if (at < leading ||
        !sphere::is_zero(bytes.first(std::min(at + kWord, bytes.size())).subspan(from))) {
      offsets.push_back(at);
    }
  }
  return offsets;
}

Family fields_at(Home home, uint64_t sector, std::initializer_list<size_t> offsets) {
  Family family;
  for (const size_t offset : offsets) family.push_back({home, sector, offset});
  return family;
}

std::vector<Family> header_families() {
  using sphere::Label, sphere::RootBlock;
  Family labels;
  for (const size_t offset : {offsetof(Label, magic), offsetof(Label, version),
                              offsetof(Label, segment), offsetof(Label, epoch)}) {
    labels.push_back({Home::kLabel, sphere::kLabelSector, offset});
    labels.push_back({Home::kLogLabel, sphere::kLabelSector, offset});
  }
  return {labels,
          fields_at(Home::kRoot, sphere::kFirstRootSector,
                    {offsetof(RootBlock, generation), offsetof(RootBlock, required_features),
                     offsetof(RootBlock, epoch), offsetof(RootBlock, basic_block_size),
                     offsetof(RootBlock, clean), offsetof(RootBlock, checkpoint_time),
                     offsetof(RootBlock, log_blocks), offsetof(RootBlock, cache_size),
                     offsetof(RootBlock, scan_from), offsetof(RootBlock, scan_epoch),
                     offsetof(RootBlock, redo_from), offsetof(RootBlock, log_reaches),
                     offsetof(RootBlock, segment_blocks)})};
}

}  // namespace

SampleStore& SampleStore::get() {
  static SampleStore sample;
  return sample;
}

SampleStore::SampleStore() : options{.store = sphere::test::small_options(), .close_wait = {}} {
  spdlog::set_level(spdlog::level::off);
  options.store.history_wait = {};
  MUST(Runtime::create(host, options.store, kTiB));
  std::unique_ptr<Runtime> runtime = MUST(Runtime::open(host, options));
  make_namespaces(*runtime);
  MUST(runtime->flush());
  make_versions(*runtime);
  MUST(runtime->close());
  runtime.reset();
  keep("closed");

  // With a cache that writes nothing, the pages of both endings are the same.
  EngineOptions spacious = options;
  spacious.store.cache_size = 4 * kMiB;
  runtime = MUST(Runtime::open(host, spacious));
  fingerprint = runtime->store().files().fingerprint();
  families = header_families();
  map_pages();
  map_objects(runtime->store());
  work_and_crash(*runtime, host);
  host.kill_process();
  runtime.reset();
  keep("crashed");
  map_log();
  // A root block may ask for a log of 16 GiB, which a salvage then makes.
  host.limit_space(64 * kMiB);
}

void SampleStore::keep(const std::string& name) {
  for (const char* file : {"log", "segment"}) host.copy(file, fmt::format("{}/{}", name, file));
}

void SampleStore::restore(const std::string& name) {
  host.kill_process();
  for (const char* file : {"log", "segment"}) host.copy(fmt::format("{}/{}", name, file), file);
}

void SampleStore::map_pages() {
  using sphere::PageHeader, sphere::PageType;
  const auto device = MUST(host.open("segment", sphere::Access::kRead, sphere::Caching::kCached));
  const uint32_t salt = salt_for(fingerprint, sphere::ChecksumDomain::kPage);
  std::map<PageType, Family> by_type;
  Family headers;
  for (uint64_t sector = 0; sector < MUST(device->size()) / kSectorSize; ++sector) {
    sphere::Page page;
    MUST(device->read(sector * kSectorSize, mutable_bytes_of(page)));
    if (!sphere::has_valid_checksum(bytes_of(page), salt) || page.header.address != sector)
      continue;
    for (const size_t offset : {offsetof(PageHeader, type), offsetof(PageHeader, owner),
                                offsetof(PageHeader, address), offsetof(PageHeader, lsn)}) {
      headers.push_back({Home::kPage, sector, offset});
    }
    for (const size_t at : telling_words(page.payload, kWord)) {
      by_type[PageType{page.header.type.value()}].push_back(
          {Home::kPage, sector, sizeof(PageHeader) + at});
    }
  }
  families.push_back(headers);
  for (const auto& [type, family] : by_type) families.push_back(family);
}

void SampleStore::map_objects(sphere::Store& store) {
  constexpr size_t kRecordBytes = 112;  // Covers the fixed fields of every record.
  std::map<std::tuple<sphere::Kind, uint32_t, uint32_t>, Family> by_shape;
  for (const sphere::PartitionId id : MUST(store.heap().object_partitions())) {
    const auto image = MUST(sphere::PartitionImage::read(store.heap(), id));
    const std::vector<bool> live = MUST(image.trace());
    for (uint32_t index = 0; index < live.size(); ++index) {
      if (!live[index]) continue;
      const auto location = MUST(store.objects().locate(pid_at(id, index)));
      const auto field_at = [&](size_t offset) {
        const auto place = location.partition.layout.object_space(location.entry.offset + offset);
        return Field{Home::kPage, raw(place.page.sector),
                     sizeof(sphere::PageHeader) + place.offset};
      };
      const Shape shape = location.entry.shape();
      SampleObject& object = objects.emplace_back(SampleObject{location.pid, shape, {}});
      const sphere::ReferenceMask mask = MUST(store.objects().references_in(location));
      for (size_t at = mask.next(0); at < shape.size; at = mask.after(at)) {
        object.references.push_back(field_at(at));
      }

      // Nodes differ in size by their names. The many empty files are a family apart.
      const Bytes contents = image.contents(index);
      const bool is_node = shape == inode_shape(shape.size - sizeof(InodeRecord));
      const uint32_t size = is_node ? image.references(index).empty() : shape.size;
      Family& family = by_shape[{shape.kind, shape.info, size}];
      for (const size_t at : telling_words(contents, shape.size <= 256 ? kRecordBytes : 0)) {
        family.push_back(field_at(at));
      }
      if (shape.size == sizeof(BTreeNode)) family.push_back(field_at(offsetof(BTreeNode, level)));
    }
  }
  for (const auto& [shape, family] : by_shape) {
    if (!family.empty()) families.push_back(family);
  }
}

void SampleStore::map_log() {
  using sphere::EditHeader, sphere::LogBlockHeader, sphere::Lsn, sphere::RecordHeader;
  const auto files = MUST(sphere::StoreFiles::open(host, options.store));
  const sphere::LogRing ring = files.ring(files.root().log_blocks);
  const Lsn start{files.root().scan_from.value()};
  sphere::LogReader reader(ring, 1);
  const uint64_t end = reader.find_break(start, files.root().scan_epoch).block;

  Family headers;
  for (uint64_t number = log_block_of(start); number < end; ++number) {
    log_sectors.push_back(ring.offset_of(number) / kSectorSize);
    for (const size_t offset :
         {offsetof(LogBlockHeader, number), offsetof(LogBlockHeader, epoch),
          offsetof(LogBlockHeader, durable_before), offsetof(LogBlockHeader, used)}) {
      headers.push_back({Home::kLogBlock, log_sectors.back(), offset});
    }
  }
  families.push_back(headers);

  constexpr size_t kHeader = sizeof(sphere::RecordLength);
  constexpr size_t kBody = kHeader + sizeof(RecordHeader);
  std::map<std::byte, Family> by_type;
  for (Lsn from = start; const auto entry = MUST(reader.read(from, end));) {
    from = entry->next;
    for (const size_t offset : {size_t{0}, kHeader, kHeader + offsetof(RecordHeader, history),
                                kHeader + offsetof(RecordHeader, previous), kBody,
                                kBody + offsetof(EditHeader, page_type), kBody + sizeof(EditHeader),
                                kBody + sizeof(EditHeader) + kWord}) {
      if (offset >= kHeader + entry->bytes.size()) break;
      const Lsn at{raw(entry->lsn) + offset};
      by_type[entry->bytes[0]].push_back({Home::kLogBlock,
                                          ring.offset_of(log_block_of(at)) / kSectorSize,
                                          sizeof(LogBlockHeader) + raw(at) % sphere::kLogPayload});
    }
  }
  for (const auto& [type, family] : by_type) families.push_back(family);
}

}  // namespace logstor::fuzz

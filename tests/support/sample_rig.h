// A test fixture for checking and repair. It fills a small store with snapshots, branches and every
// kind of file, damages chosen sectors and pages, and reads back all contents for comparison.
//
// Single-threaded. An unexpected error fails the running test.
#pragma once

#include "core/blocks/map/forward_map.h"
#include "core/check/repair/fsck.h"
#include "store/check/page_scrub.h"
#include "tests/core/simulation/model.h"
#include "tests/support/namespace_rig.h"

namespace logstor::test {

// The contents of an image, or of an inode of a namespace.
struct Item {
  std::string path;  // In the mounted tree.
  uint32_t mode = 0;
  ModelImage data{};
  Xattrs xattrs{};
  std::string label{};

  bool operator==(const Item&) const = default;
};
// Images are keyed by path. Inodes are keyed by id, which stays the same if a repair moves them.
using Contents = std::map<std::string, Item>;

inline void PrintTo(const Item& item, std::ostream* out) {  // NOLINT: GoogleTest's name for it
  *out << item.path << " of " << item.data.size << " bytes in " << item.data.blocks.size()
       << " blocks";
}

struct SampleRig : NamespaceRig {
  explicit SampleRig(uint64_t seed = 1, sphere::StoreOptions chosen = small_options())
      : NamespaceRig(std::move(chosen), seed) {}

  sphere::Store& store() const { return runtime->store(); }

  // Takes five snapshots, and deletes snapshot 2. That one stays as a hidden version, because it
  // has two children.
  void fill_images() {
    for (uint64_t round = 1; round <= 5; ++round) {
      for (uint64_t place = 0; place < 6; place += 1 + round % 2) {
        write(place * place * 37 * kLeafBytes + round * kBlockSize,
              pattern(round * 10 + place, 3 * kBlockSize));
      }
      write(round * 100 * kGiB, pattern(round, kBlockSize));
      MUST(runtime->snapshots().create(fmt::format("label-{}", round)));
      if (round == 3) MUST(runtime->snapshots().roll_back(VersionId{2}, false));
    }
    remove(VersionId{2});
    write(kBlockSize, pattern(99, 2 * kBlockSize));
  }
  void fill_namespaces(uint64_t files = 70) const {
    for (const char* directory : {"one", "one/a", "one/a/b", "one/many", "two"})
      make_directory(directory);
    for (uint64_t i = 0; i < files; ++i) put(fmt::format("one/many/{}", i), pattern(i, 1 + i * 3));
    put("one/a/b/chunked", pattern(1, 12'000));
    put("one/a/large", pattern(2, 70'000));
    MUST(file("one/a/large")->write(kGiB, as_bytes("far away")));
    put("two/large", pattern(3, 30'000));
    MUST(try_create("two/link", {S_IFLNK | 0777, 0, 0, "../one/a"}));
    MUST(names().set_xattr(stat("one/a").id, "user.note", pattern(4, 3000), XattrRule::kCreate));
  }
  void fill_sample() {
    fill_images();
    fill_namespaces();
    settle();
  }

  Contents contents() const {
    Contents all;
    const auto add_image = [&](const std::string& path, const Image& image, std::string label) {
      all[path] = {path, S_IFREG, read_image(image, image.size()), {}, std::move(label)};
    };
    add_image("disk.img", *open_disk(*runtime), "");
    for (VersionId number{}; const auto info = MUST(runtime->snapshots().next_after(number));) {
      number = info->number;
      add_image(fmt::format("snapshots/{}", raw(number)), *MUST(runtime->snapshots().open(number)),
                info->label);
    }
    add_directory("", all);
    return all;
  }

  // Returns the first copy of every metadata page. The store must have only one segment.
  std::vector<sphere::PageId> pages() const {
    sphere::Heap& heap = store().heap();
    std::vector<sphere::PageId> all = heap.partitions.own_pages();
    all.push_back(sphere::bitmap_page(heap.geometry, {}));
    for (const sphere::PartitionId id : MUST(heap.object_partitions())) {
      std::ranges::copy(sphere::pages_of(MUST(heap.objects.open(id))), std::back_inserter(all));
    }
    return all;
  }
  sphere::PageId page_of(Pid object) const {
    const ObjectReader::Location location = MUST(store().objects().locate(object));
    return location.partition.layout.object_space(location.entry.offset).page;
  }
  Sector sector_of(Pid map, uint64_t offset) const {
    const MapEntry entry = entry_in(*runtime, map, block_of(offset));
    return entry.sector();
  }
  void spoil(Sector sector) { host.flip_bit("segment", index_of(sector) * kBlockSize + 100); }
  Sector second_copy_of(sphere::PageId page) const {
    return sphere::Geometry(*options.store.basic_block_size).second_copy_of(page.sector);
  }
  // Corrupts both copies of a page.
  void lose(sphere::PageId page) {
    spoil(page.sector);
    spoil(second_copy_of(page));
  }
  // Makes one object unreadable. Losing its page would take its neighbours too.
  void spoil_entry(Pid object) const {
    const ObjectReader::Location location = MUST(store().objects().locate(object));
    History history = MUST(store().begin());
    MUST(history.log().write(location.partition.layout.entry(sphere::index_of(object)) +
                                 offsetof(sphere::IndirectoryEntry, size),
                             bytes_of(Le32{UINT32_MAX})));
    MUST(history.commit());
  }

  void crash() {
    host.cut_power();
    runtime.reset();
  }
  // These two need the store closed.
  void save_files() {
    for (const std::string name : {"log", "segment"}) host.copy(name, name + ".saved");
  }
  void restore_files() {
    for (const std::string name : {"log", "segment"}) host.copy(name + ".saved", name);
  }
  FsckReport fsck(FsckMode mode, bool verify_data = false) {
    return MUST(logstor::fsck(host, options.store, {mode, verify_data, kTiB}));
  }

 private:
  void add_directory(const std::string& directory, Contents& all) const {
    for (const std::string& name : list(directory)) {
      const std::string path = directory.empty() ? name : fmt::format("{}/{}", directory, name);
      const InodeInfo info = stat(path);
      Item& item = all[std::to_string(raw(info.id))];
      item.path = "objects/" + path;
      item.mode = info.mode;
      item.xattrs = MUST(names().xattrs(info.id));
      if (info.is_file()) item.data = read_image(*file(path), info.size);
      if (S_ISLNK(info.mode)) item.label = MUST(names().read_link(info.id));
      if (info.is_directory()) add_directory(path, all);
    }
  }
};

}  // namespace logstor::test

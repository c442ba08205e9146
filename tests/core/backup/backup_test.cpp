// Comparing, sending and receiving.
#include "core/backup/changes.h"
#include "core/backup/stream/native_stream.h"
#include "core/blocks/map/forward_map.h"
#include "core/maintenance/monitor/space.h"
#include "tests/core/simulation/model.h"
#include "tests/support/streams.h"

namespace logstor::test {
namespace {

using testing::ElementsAre;

class BackupTest : public testing::Test, public EngineRig {
 public:
  BackupTest() : EngineRig(small_options(64 * kMiB)) {}

  std::vector<Range> changes(VersionId from, VersionId to) const {
    std::vector<Range> ranges;
    const auto add = [&](const Range& range) {
      ranges.push_back(range);
      return Status();
    };
    MUST(for_each_change(runtime->commits(), MUST(runtime->snapshots().open(from)).get(),
                         *MUST(runtime->snapshots().open(to)), kTiB, add, [] { return Status(); }));
    return ranges;
  }

  static ModelImage contents(const EngineRig& rig, VersionId number) {
    const std::unique_ptr<Image> image = MUST(rig.runtime->snapshots().open(number));
    return read_image(*image, image->size());
  }
  Result<Received> take(std::string_view stream) const {
    return receive(*target.runtime, reading(stream));
  }
  VersionId copy(const SendRequest& request) const {
    const VersionId number = MUST(take(stream_of(*runtime, request))).number;
    EXPECT_EQ(contents(target, number), contents(*this, request.snapshot));
    return number;
  }

  // Once the background work is done, nothing shows that `attempt` was made.
  void expect_no_trace_of(const std::function<void()>& attempt) const {
    const auto state = [&] {
      target.settle();
      const CatalogRecord catalog = MUST(target.runtime->catalog().read());
      return std::vector<uint64_t>{catalog.last_snapshot, catalog.snapshot_count,
                                   catalog.hidden_count, target.check().live_sectors,
                                   target.runtime->volumes().all().size()};
    };
    const std::vector<uint64_t> before = state();
    attempt();
    EXPECT_EQ(state(), before);
  }

  EngineRig target{small_options(32 * kMiB), 2};
};

TEST_F(BackupTest, ChangesAreJoinedAcrossLeavesAndTellHolesFromData) {
  write(0, pattern(1, 3 * kBlockSize));
  const VersionId first = snapshot();
  discard(kBlockSize, kBlockSize);
  write(kGiB - kBlockSize, pattern(2, 17 * kMiB));
  const VersionId second = snapshot();
  EXPECT_THAT(changes(first, second), ElementsAre(Range{kBlockSize, kBlockSize, true},
                                                  Range{kGiB - kBlockSize, 17 * kMiB, false}));
  EXPECT_THAT(changes(second, first), ElementsAre(Range{kBlockSize, kBlockSize, false},
                                                  Range{kGiB - kBlockSize, 17 * kMiB, true}));
  EXPECT_THAT(changes(second, second), testing::IsEmpty());
}

TEST_F(BackupTest, FindingChangesReadsNoMapThatIsShared) {
  for (uint64_t leaf = 0; leaf < 3000; ++leaf) write(leaf * kLeafBytes, pattern(leaf, kBlockSize));
  const VersionId first = snapshot();
  write(1500 * kLeafBytes, "x");
  const VersionId second = snapshot();
  close();
  open();
  const uint64_t before = runtime->store().journal().cache().counters().reads;
  EXPECT_EQ(changes(first, second).size(), 1);
  EXPECT_LT(runtime->store().journal().cache().counters().reads - before, 40);
}

TEST_F(BackupTest, AnyTwoSnapshotsMakeAStreamThatArrivesBitForBit) {
  for_each_seed(3, [&](uint64_t seed) {
    std::mt19937_64 random(seed);
    std::vector<VersionId> sent;
    for (int turn = 0; turn < 12; ++turn) {
      const auto place = [&] { return (random() % 4 << 32) + random() % kLeafBytes; };
      if (random() % 4 == 0 && !sent.empty())
        MUST(runtime->snapshots().roll_back(sent[random() % sent.size()], false));
      if (random() % 3 == 0) MUST(open_disk(*runtime)->resize(place()));
      for (uint64_t left = random() % 6; left > 0; --left)
        write(place(), pattern(random(), random() % 30'000));
      discard(place(), random() % kLeafBytes);
      const VersionId base =
          sent.empty() || random() % 5 == 0 ? kNoVersion : sent[random() % sent.size()];
      sent.push_back(snapshot());
      copy({sent.back(), base, random() % 2 == 0 ? StreamFormat::kNative : StreamFormat::kRbd});
    }
    target.check();
  });
}

TEST_F(BackupTest, AStreamOfManyFramesIsCompressedAndCarriesAllAboutItsSnapshot) {
  write(kGiB, pattern(1, 6 * kMiB));
  const VersionId number = MUST(runtime->snapshots().create("größe"));
  MUST(runtime->snapshots().mark_frozen(number));
  write(0, std::string(8 * kMiB, 'x'));
  for (uint64_t block = 0; block < 1536; block += 2) discard(kGiB + block * kBlockSize, kBlockSize);
  const VersionId next = snapshot();
  target.write(0, "mine");

  const SnapshotInfo there = MUST(target.runtime->snapshots().find(copy({number})));
  const SnapshotInfo here = MUST(runtime->snapshots().find(number));
  EXPECT_EQ(std::tie(there.label, there.created, there.identity),
            std::tie(here.label, here.created, here.identity));
  EXPECT_EQ(there.flags, kFrozen | kReceived);
  EXPECT_LT(stream_of(*runtime, {next, number}).size(), 16 * kKiB);
  copy({next, number});
  EXPECT_EQ(target.read(0, 5), std::string("mine\0", 5));
}

TEST_F(BackupTest, EveryCutAndEveryFlippedBitIsNamedAndLeavesNoTrace) {
  write(0, "base");
  const VersionId first = snapshot();
  copy({first});
  write(kMiB, "more");
  discard(0, kBlockSize);
  const std::string stream = stream_of(*runtime, {snapshot(), first});
  expect_no_trace_of([&] {
    for (size_t at = 1; at < stream.size(); ++at) {
      EXPECT_TRUE(fails(take(stream.substr(0, at)), Fault::kInvalid, "cut short")) << at;
      std::string flipped = stream;
      flipped[at] = static_cast<char>(flipped[at] ^ 1 << at % 8);
      EXPECT_TRUE(fails(take(flipped), Fault::kInvalid, "damaged")) << at;
    }
    EXPECT_TRUE(fails(take(""), Fault::kInvalid, "empty"));
    EXPECT_TRUE(fails(take(stream + stream), Fault::kInvalid, "after its end"));
  });
  EXPECT_TRUE(take(stream));
}

TEST_F(BackupTest, AFrameThatIsLeftOutShows) {
  write(0, pattern(1, 3 * kMiB));
  std::string stream = stream_of(*runtime, {snapshot()});
  const auto frame = sphere::load<NativeFrame>(as_bytes(stream), sizeof(NativeHeader));
  stream.erase(sizeof(NativeHeader), sizeof(frame) + frame.body_size);
  EXPECT_TRUE(fails(take(stream), Fault::kInvalid, "damaged"));
}

TEST_F(BackupTest, ANewerStreamIsRefusedByItsVersion) {
  std::string stream = stream_of(*runtime, {snapshot()});
  auto header = sphere::load<NativeHeader>(as_bytes(stream));
  header.version = 2;
  header.checksum = checksum_of(header);
  sphere::save(header, as_mutable_bytes(stream));
  EXPECT_TRUE(fails(take(stream), Fault::kUnsupported, "version 2"));
}

TEST_F(BackupTest, ASnapshotWithTheSameNumberAndLabelIsNotTheBase) {
  const VersionId first = MUST(runtime->snapshots().create("monday"));
  ASSERT_EQ(MUST(target.runtime->snapshots().create("monday")), first);
  write(0, "new");
  const VersionId second = snapshot();
  expect_no_trace_of([&] {
    for (const StreamFormat format : {StreamFormat::kNative, StreamFormat::kRbd})
      EXPECT_TRUE(fails(take(stream_of(*runtime, {second, first, format})), Fault::kNotFound,
                        "wrong base"));
    EXPECT_TRUE(fails(take(stream_of(*runtime, {first})), Fault::kExists, "--label"));
  });
  const std::string stream = stream_of(*runtime, {first});
  EXPECT_TRUE(receive(*target.runtime, reading(stream), {"their monday"}));
  copy({second, first});
}

TEST_F(BackupTest, AStreamThatDoesNotFitIsRefusedBeforeTheDiskRunsOutOfSpace) {
  write(0, pattern(1, 40 * kMiB));
  const VersionId number = snapshot();
  for (const StreamFormat format : {StreamFormat::kNative, StreamFormat::kRbd}) {
    const std::string stream = stream_of(*runtime, {number, kNoVersion, format});
    const ByteSource source = reading(stream);
    const auto watching = [&](MutableBytes out) {
      EXPECT_GE(measure_space(*target.runtime).free_bytes, 512 * kKiB);
      return source(out);
    };
    expect_no_trace_of(
        [&] { EXPECT_TRUE(fails(receive(*target.runtime, watching), Fault::kNoSpace, "full")); });
  }
  EXPECT_TRUE(target.try_write(0, pattern(2, 8 * kMiB)));
}

TEST_F(BackupTest, ReceivingASnapshotAgainAddsNothing) {
  write(0, "once");
  const VersionId number = MUST(runtime->snapshots().create("label"));
  const VersionId there = copy({number});
  expect_no_trace_of([&] {
    const Received again = MUST(take(stream_of(*runtime, {number})));
    EXPECT_EQ(std::pair(again.number, again.is_new), std::pair(there, false));
  });
}

TEST_F(BackupTest, TheChainGoesBackTheWayItCame) {
  write(0, "there");
  const VersionId there = copy({snapshot()});
  MUST(target.runtime->snapshots().roll_back(there, false));
  target.write(kGiB, "and back");
  const VersionId changed = target.snapshot();
  const std::string stream = stream_of(*target.runtime, {changed, there});
  EXPECT_EQ(contents(*this, MUST(receive(*runtime, reading(stream))).number),
            contents(target, changed));
}

TEST_F(BackupTest, ADamagedBlockEndsTheStreamBeforeItsEnd) {
  write(0, pattern(1, kBlockSize));
  const VersionId number = snapshot();
  const MapEntry entry =
      entry_in(*runtime, open_disk(*runtime)->map(token_of(*runtime)), BlockAddress{0});
  host.flip_bit("segment", sphere::index_of(entry.sector()) * kBlockSize);
  for (const StreamFormat format : {StreamFormat::kNative, StreamFormat::kRbd}) {
    std::string stream;
    EXPECT_TRUE(
        fails(send(*runtime, {number, kNoVersion, format}, appending_to(stream)), Fault::kDamaged));
    EXPECT_TRUE(fails(take(stream), Fault::kInvalid));
  }
}

std::string little_endian(uint64_t number, size_t size) {
  return {reinterpret_cast<const char*>(bytes_of(Le64{number}).data()), size};
}

std::string name(char tag, const std::string& text) {
  return tag + little_endian(text.size(), 4) + text;
}

// An rbd stream of an image of 10 bytes, which sets byte 1. An empty `from` makes it a full one.
std::string ceph_stream(const std::string& from, const std::string& to) {
  return "rbd diff v1\n" + (from.empty() ? "" : name('f', from)) + name('t', to) + 's' +
         little_endian(10, 8) + 'w' + little_endian(1, 8) + little_endian(1, 8) + "!e";
}

TEST_F(BackupTest, CephsOwnStreamsChainByNameAndMayBeUnaligned) {
  const auto range = [](char tag, uint64_t offset, uint64_t length) {
    return tag + little_endian(offset, 8) + little_endian(length, 8);
  };
  const std::string start = "rbd diff v1\n";
  const std::string size = 's' + little_endian(10, 8);
  const std::string full = start + name('t', "one") + size + range('w', 2, 6) + "abcdefe";
  MUST(take(full));
  const VersionId two = MUST(take(start + size + name('f', "one") + name('t', "two") +
                                  range('z', 6, 99) + range('w', 0, 1) + "xe"))
                            .number;
  EXPECT_EQ(target.read(two, 0, 20), std::string("x\0abcd\0\0\0\0", 10));
  EXPECT_EQ(MUST(target.runtime->snapshots().resolve("two")).number, two);
  expect_no_trace_of([&] {
    EXPECT_TRUE(fails(take(full), Fault::kExists, "same name"));
    EXPECT_TRUE(fails(take(start + size + range('w', 9, 2) + "xxe"), Fault::kInvalid, "outside"));
    EXPECT_TRUE(fails(take(start + 'e'), Fault::kInvalid, "size"));
    EXPECT_TRUE(fails(take("rbd diff v2\n"), Fault::kUnsupported));
  });

  // Another snapshot under the same name does not pass for it.
  const SnapshotInfo first = MUST(target.runtime->snapshots().resolve("one"));
  target.remove(first.number);
  EXPECT_NE(MUST(target.runtime->snapshots().find(MUST(take(full)).number)).identity,
            first.identity);
}

TEST_F(BackupTest, AStreamForCephCallsItsBaseWhatCephDoesWhateverItsLabel) {
  const std::vector<std::pair<std::string, std::optional<std::string>>> cases{
      {"sunday", {}}, {"20260101", {}}, {"monday", "other"}, {std::string(100, 'x'), {}}};
  for (const auto& [in_ceph, label] : cases) {
    const VersionId base =
        MUST(receive(*runtime, reading(ceph_stream("", in_ceph)), {label})).number;
    MUST(runtime->snapshots().roll_back(base, false));
    write(0, in_ceph);
    const SendRequest back{snapshot(), base, StreamFormat::kRbd};
    EXPECT_THAT(stream_of(*runtime, back), testing::HasSubstr(name('f', in_ceph)));
    EXPECT_THAT(stream_of(*runtime, {base, kNoVersion, StreamFormat::kRbd}),
                testing::HasSubstr(name('t', in_ceph)));
    // The name travels in a native stream too, so the copy knows the base by it.
    EXPECT_EQ(MUST(target.runtime->snapshots().find(copy({base}))).ceph_name, in_ceph);
    copy(back);
  }
  check();
}

TEST_F(BackupTest, AVouchedBaseTakesAnRbdStreamAndItsNameButNoOtherStream) {
  target.write(0, "raw");
  const VersionId base = target.snapshot();
  const auto vouch = [&](const std::string& stream) {
    return receive(*target.runtime, reading(stream), {.base = base});
  };
  const VersionId first = snapshot();
  expect_no_trace_of([&] {
    EXPECT_TRUE(fails(take(ceph_stream("sunday", "monday")), Fault::kNotFound, "--base"));
    EXPECT_TRUE(fails(vouch(ceph_stream("", "monday")), Fault::kInvalid, "whole"));
    EXPECT_TRUE(fails(vouch(stream_of(*runtime, {snapshot(), first})), Fault::kInvalid, "rbd"));
    EXPECT_TRUE(fails(vouch(ceph_stream("wrong", "monday") + "?"), Fault::kInvalid));
  });
  const VersionId monday = MUST(vouch(ceph_stream("sunday", "monday"))).number;
  EXPECT_EQ(target.read(monday, 0, 4), std::string("r!w\0", 4));
  EXPECT_THAT(stream_of(*target.runtime, {monday, base, StreamFormat::kRbd}),
              testing::HasSubstr(name('f', "sunday") + name('t', "monday")));
  EXPECT_THAT(stream_of(*target.runtime, {monday, base, StreamFormat::kRbd, "else"}),
              testing::HasSubstr(name('f', "else")));
}

TEST_F(BackupTest, LatestIsTheDisksNewestInWhateverOrderTheyArrive) {
  const auto latest = [&] { return MUST(target.runtime->snapshots().resolve("latest")).number; };
  const VersionId old = snapshot();
  const VersionId middle = snapshot();
  const VersionId newest = snapshot();
  const VersionId clone = MUST(runtime->clones().create(newest, "clone"));
  const VersionId of_clone = copy({MUST(runtime->snapshots().create({}, clone))});
  EXPECT_TRUE(fails(target.runtime->snapshots().resolve("latest"), Fault::kNotFound));
  const VersionId middle_there = copy({middle});
  const VersionId newest_there = copy({newest});
  copy({old, newest});
  EXPECT_EQ(latest(), newest_there);
  target.remove(newest_there);
  EXPECT_EQ(latest(), middle_there);
  const VersionId own = target.snapshot();
  copy({newest});
  EXPECT_EQ(latest(), own);
  const VersionId later = copy({snapshot()});
  EXPECT_EQ(latest(), later);

  NoTarget nowhere;  // A copy of the copy is still a clone's.
  EXPECT_TRUE(MUST(read_stream(reading(stream_of(*target.runtime, {of_clone})), nowhere))
                  .header.is_of_clone);
}

TEST_F(BackupTest, StalledSendsShareAFewFramesAndAnotherStillFinishes) {
  constexpr size_t kWriters = 12;
  std::atomic<size_t> frames_read = 0;
  const auto read = [&](uint64_t /*offset*/, MutableBytes /*out*/) {
    ++frames_read;
    return Status();
  };
  // A writer whose sink fails keeps its frames, as one does whose sink waits.
  const auto stall = [](Bytes data) -> Status {
    if (data.size() == sizeof(NativeHeader)) return {};
    return fail(Fault::kBusy, "stalled");
  };
  const StreamHeader header{.size = kGiB, .identity = Identity{}, .created = Time()};
  std::vector<std::unique_ptr<StreamWriter>> writers;
  while (writers.size() < kWriters) {
    writers.push_back(MUST(write_native_stream(header, kNoVersion, read, stall)));
    EXPECT_TRUE(fails(writers.back()->add({0, kGiB, false}), Fault::kBusy));
  }
  write(0, pattern(1, 3 * kMiB));
  copy({snapshot()});
  writers.clear();
  EXPECT_EQ(frames_read, kWriters + kMostFramesAhead);
}

TEST_F(BackupTest, RunningOutOfMemoryFailsTheCommandAndLeavesNoTrace) {
  write(0, pattern(1, 6 * kMiB));
  const VersionId number = snapshot();
  const auto starved_sink = [](Bytes data) -> Status {
    if (data.size() > sizeof(NativeHeader)) throw std::bad_alloc();
    return {};
  };
  EXPECT_TRUE(fails(send(*runtime, {number}, starved_sink), Fault::kIo, "memory"));
  const std::string stream = stream_of(*runtime, {number});
  const auto starved_progress = [](auto...) -> Status { throw std::bad_alloc(); };
  expect_no_trace_of([&] {
    EXPECT_TRUE(fails(receive(*target.runtime, reading(stream), {}, starved_progress), Fault::kIo,
                      "memory"));
  });
  remove(number);
}

}  // namespace
}  // namespace logstor::test

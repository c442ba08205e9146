// Test helpers that verify a salvage: everything that is gone must be in its list of losses, and
// everything else must be unchanged. Single-threaded. A mismatch fails the running test.
#pragma once

#include "tests/support/sample_rig.h"

namespace logstor::test {

using Losses = std::vector<Damage>;

inline std::vector<std::string> texts_of(const Losses& losses) {
  std::vector<std::string> texts;
  for (const Damage& loss : losses) texts.push_back(loss.text());
  return texts;
}

inline bool is_listed(const Losses& losses, const std::string& path, std::string_view words) {
  return std::ranges::any_of(losses, [&](const Damage& loss) {
    return loss.path == path && loss.problem.find(words) != std::string::npos;
  });
}

// Whether the losses say that `item` is gone, by its own path or that of a directory above it.
inline bool is_listed_as_gone(const Item& item, const Contents& before, const Contents& after,
                              const Losses& losses) {
  if (item.path.starts_with("snapshots/")) {
    return is_listed(losses, item.path, "gone") || is_listed(losses, "snapshots", "gone");
  }
  const std::string above = item.path.substr(0, item.path.rfind('/'));
  if (above == "objects") return is_listed(losses, above, "gone");
  const auto& [key, directory] =
      *std::ranges::find_if(before, [&](const auto& each) { return each.second.path == above; });
  if (!after.contains(key)) return is_listed_as_gone(directory, before, after, losses);
  return is_listed(losses, after.at(key).path, "gone");
}

inline void expect_only_listed_losses(const Contents& before, const Contents& after,
                                      const Losses& losses) {
  SCOPED_TRACE(testing::PrintToString(texts_of(losses)));
  for (auto [key, expected] : before) {
    if (!after.contains(key)) {
      EXPECT_TRUE(is_listed_as_gone(expected, before, after, losses)) << expected.path;
      continue;
    }
    const Item& found = after.at(key);
    if (found.path != expected.path) {
      EXPECT_THAT(found.path, testing::HasSubstr("lost+found-"));
      expected.path = found.path;
    }
    if (is_listed(losses, found.path, "its record is lost") ||
        is_listed(losses, found.path, "folder that is lost") ||
        is_listed(losses, found.path, "target is lost")) {
      continue;
    }
    if (is_listed(losses, found.path, "attributes")) expected.xattrs.clear();
    for (const Damage& loss : losses) {
      if (loss.path != found.path || !loss.range) continue;
      std::erase_if(expected.data.blocks, [&](const auto& block) {
        return block.first >= loss.range->offset &&
               block.first < loss.range->offset + loss.range->length;
      });
    }
    EXPECT_EQ(found, expected);
  }
}

struct RepairRig : SampleRig {
  using SampleRig::SampleRig;

  // Salvages the store, which must be closed, and expects no errors to remain. Then it opens the
  // store and returns the losses.
  Losses salvage(bool verify_data = false) {
    const FsckReport report = fsck(FsckMode::kSalvage, verify_data);
    EXPECT_THAT(report.check.findings.messages(), testing::IsEmpty());
    open();
    return report.losses.kept();
  }

  // Overwrites the disk's blocks and then deletes everything, with a check after each. That exposes
  // anything that a repair has left wrongly shared or miscounted.
  void expect_to_work() {
    Contents expected = contents();
    const ModelImage disk = expected["disk.img"].data;
    for (const auto& [offset, block] : disk.blocks) {
      write(offset, "new");
      expected["disk.img"].data.put(offset, "new");
    }
    settle();
    EXPECT_EQ(contents(), expected);
    check();
    for (VersionId number{}; const auto info = MUST(runtime->snapshots().next_after(number));) {
      remove(number = info->number);
    }
    empty("");
    discard(0, kMaxImageSize);
    settle();
    EXPECT_EQ(check().live_sectors, 0);
  }
};

}  // namespace logstor::test

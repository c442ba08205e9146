#include "cli/terminal/reports.h"

#include <fmt/format.h>

#include <set>

#include "core/base/damage.h"
#include "core/base/sizes.h"
#include "core/base/text.h"
#include "store/base/utc.h"

namespace logstor::cli {
namespace {

std::string size_at(const Json& object, const char* key) {
  const Json& size = object.at(key);
  return size.is_number_unsigned() ? describe_size(size.get<uint64_t>()) : "an unknown amount";
}

std::string text_of(const Json& value) {
  if (value.is_null()) return "-";
  return harmless_line(value.is_string() ? value.get<std::string>() : value.dump());
}

// An older daemon does not report this.
bool is_saved_by_rollback(const Json& snapshot) {
  return snapshot.value("saved_by_rollback", false);
}

}  // namespace

std::string namespace_text(const Json& space) {
  return fmt::format("{}: {} objects, {}", text_of(space.at("name")), text_of(space.at("objects")),
                     size_at(space, "bytes"));
}

std::string collection_text(const Json& report) {
  std::string text = fmt::format("Partitions  {}\n", text_of(report.at("partitions")));
  if (!report.at("live_objects").is_null()) {
    text += fmt::format("Live        {} objects, {}\nGarbage     {} objects, {}\n",
                        text_of(report.at("live_objects")), size_at(report, "live_bytes"),
                        text_of(report.at("garbage_objects")), size_at(report, "garbage_bytes"));
  }
  return text + fmt::format("Reclaimed   {} objects\n", text_of(report.at("reclaimed_objects")));
}

std::string compaction_text(const Json& report) {
  return fmt::format(
      "Moved       {}\nReleased    {}\n{}", size_at(report, "moved_bytes"),
      size_at(report, "released_bytes"),
      report.at("complete") == true
          ? ""
          : "Some blocks stay as they were, for lack of room in the store or its log.\n");
}

std::string upgrade_text(const Json& report) {
  if (report.at("added").empty()) return "The store already has every feature of this release.\n";
  std::string text;
  for (const Json& feature : report.at("added"))
    text += fmt::format("Turned on {}.\n", feature.get<std::string>());
  return text + "Releases that lack one of these features now refuse the store.\n";
}

std::string removal_text(const Json& report) {
  return fmt::format("Removed     {}\nMoved       {}\n", text_of(report.at("path")),
                     size_at(report, "moved_bytes"));
}

std::string scrub_text(const Json& report) {
  std::string text;
  for (const Json& each : report.at("damage")) {
    Damage damage{text_of(each.at("path")), std::nullopt, text_of(each.at("problem"))};
    if (!each.at("offset").is_null()) damage.range = {each.at("offset"), each.at("length")};
    text += damage.text() + '\n';
  }
  if (const size_t listed = report.at("damage").size(); report.at("damage_count") != listed) {
    text += fmt::format("And {} more.\n", report.at("damage_count").get<uint64_t>() - listed);
  }
  text += fmt::format("Verified    {} of data and {} of metadata\n", size_at(report, "data_bytes"),
                      size_at(report, "metadata_bytes"));
  return text + fmt::format("Healed      {}\nBad copies  {}\nLost pages  {}\n",
                            text_of(report.at("healed")), text_of(report.at("bad_copies")),
                            text_of(report.at("lost_pages")));
}

std::string scrub_advice(const Json& report) {
  if (report.at("lost_pages") != 0) {
    return "copy what you can, then unmount it and run `logstorfs-fsck -y`";
  }
  if (report.at("damage_count") == 0) return "it heals once it is open for writing";
  return "overwrite or delete what is listed";
}

std::string status_text(const Json& status) {
  std::string text;
  const auto line = [&](std::string_view name, const std::string& value) {
    text += fmt::format("{:<11}{}\n", name, value);
  };
  const Json& store = status.at("store");
  const Json& snapshots = status.at("snapshots");
  line("State", text_of(status.at("state")) +
                    (status.at("reason").is_null() ? "" : ": " + text_of(status.at("reason"))));
  // An older daemon reports none, and no namespaces.
  for (const Json& warning : status.value("warnings", Json::array()))
    line("Warning", text_of(warning));
  line("Disk", fmt::format("{}, of which {} mapped", size_at(status.at("disk"), "size_bytes"),
                           size_at(status.at("disk"), "mapped_bytes")));
  line("Store", fmt::format("{} used and {} free of {}", size_at(store, "used_bytes"),
                            size_at(store, "free_bytes"), size_at(store, "capacity_bytes")));
  line("Used by", fmt::format("{} of data and {} of metadata", size_at(store, "data_bytes"),
                              size_at(store, "metadata_bytes")));
  line("Snapshots", text_of(snapshots.at("count")));
  if (status.contains("clones") && status.at("clones").at("count") != 0)
    line("Clones", text_of(status.at("clones").at("count")));
  if (snapshots.at("hidden_count") != 0) {
    line("Hidden", fmt::format("{} deleted, holding {}", text_of(snapshots.at("hidden_count")),
                               size_at(snapshots, "hidden_bytes")));
  }
  for (const Json& space : status.value("namespaces", Json::array()))
    line("Namespace", namespace_text(space));
  for (const Json& segment : store.at("segments")) {
    line("Segment " + text_of(segment.at("id")),
         fmt::format("{}, {}", text_of(segment.at("path")), size_at(segment, "capacity_bytes")));
  }
  if (const Json scrub = status.value("last_scrub", Json()); !scrub.is_null()) {
    line("Scrubbed", fmt::format("{}, problems: {}", sphere::utc_text(scrub.at("unix_time")),
                                 text_of(scrub.at("problems"))));
  }
  const Json& daemon = status.at("daemon");
  if (daemon.is_null()) {
    line("Mounted", "no");
    return text;
  }
  line("Mounted",
       fmt::format("at {}, by process {}", text_of(daemon.at("mount")), text_of(daemon.at("pid"))));
  std::vector<std::string> counters;
  for (const char* key : {"commits", "checkpoints", "pages_healed", "damaged_reads"}) {
    counters.push_back(fmt::format("{} {}", key, text_of(status.at("counters").at(key))));
  }
  line("Counters", fmt::format("{}", fmt::join(counters, ", ")));
  if (daemon.at("io_flusher") == false) {
    line("Note", "the daemon lacks CAP_SYS_RESOURCE, so it may stall when memory is short");
  }
  return text;
}

std::string snapshot_table(const Json& list) {
  constexpr std::string_view kRow = "{:>6}  {:<20}  {:>6}  {:>10}  {:>10}  {:<6}  {:<8}  {}\n";
  std::string text = fmt::format(kRow, "NUMBER", "TIME", "PARENT", "MAPPED", "FREEABLE", "FROZEN",
                                 "ORIGIN", "LABEL");
  for (const Json& each : list.at("snapshots")) {
    text += fmt::format(kRow, text_of(each.at("number")), text_of(each.at("time")),
                        text_of(each.at("parent")), size_at(each, "mapped_bytes"),
                        each.at("freeable_bytes").is_null() ? "?" : size_at(each, "freeable_bytes"),
                        each.at("frozen") == true ? "yes" : "no",
                        is_saved_by_rollback(each) ? "rollback" : text_of(each.at("origin")),
                        text_of(each.at("label")));
  }
  return text;
}

// The newest child continues in its parent's column, so that only branches are indented. But a much
// longer branch does so instead, or a clone of each of many snapshots would indent the rest by
// hundreds of columns.
std::string snapshot_tree(const Json& list) {
  constexpr size_t kMuchLonger = 16;
  struct Branch {
    std::string text;
    std::optional<uint64_t> number;
    size_t depth = 0;
    bool forks_off = false;
  };
  std::map<uint64_t, std::vector<Branch>> children;  // The roots are under zero.
  std::set<uint64_t> listed;
  for (const Json& each : list.at("snapshots")) listed.insert(each.at("number").get<uint64_t>());
  const auto add = [&](const Json& each, Branch branch) {
    // A parent is missing from the list if it was deleted meanwhile, or is damaged.
    const uint64_t parent = each.at("parent").is_null() ? 0 : each.at("parent").get<uint64_t>();
    children[listed.contains(parent) ? parent : 0].push_back(std::move(branch));
  };
  for (const Json& each : list.at("snapshots")) {
    std::string text = fmt::format("{}  {}", text_of(each.at("number")), text_of(each.at("time")));
    if (!each.at("label").is_null()) text += "  " + text_of(each.at("label"));
    if (each.at("frozen") == true) text += "  (frozen)";
    if (is_saved_by_rollback(each)) text += "  (saved by a rollback)";
    add(each, {std::move(text), each.at("number").get<uint64_t>()});
  }
  for (const Json& each : list.at("images")) add(each, {text_of(each.at("path")), std::nullopt});

  // A snapshot's number is higher than its parent's, so this sees the children first.
  std::map<uint64_t, size_t> lines_below;
  const auto lines_of = [&](const Branch& branch) {
    return 1 + (branch.number ? lines_below[*branch.number] : 0);
  };
  for (auto parent = children.rbegin(); parent != children.rend() && parent->first != 0; ++parent) {
    std::vector<Branch>& below = parent->second;
    for (const Branch& branch : below) lines_below[parent->first] += lines_of(branch);
    const auto longest = std::ranges::max_element(below, {}, lines_of);
    if (lines_of(*longest) >= lines_of(below.back()) + kMuchLonger)
      std::rotate(longest, longest + 1, below.end());
  }

  std::string text;
  for (const Branch& root : std::exchange(children[0], {})) {
    if (!text.empty()) text += '\n';
    for (std::vector<Branch> rest{root}; !rest.empty();) {
      const Branch next = std::move(rest.back());
      rest.pop_back();
      for (size_t column = 1; column <= next.depth; ++column)
        text += next.forks_off && column == next.depth ? "├─" : "│ ";
      text += (next.number ? "● " : "○ ") + next.text + '\n';
      if (!next.number) continue;
      bool is_older = false;
      for (auto below = std::exchange(children[*next.number], {}); !below.empty();
           below.pop_back()) {
        below.back().depth = next.depth + (is_older ? 1 : 0);
        below.back().forks_off = std::exchange(is_older, true);
        rest.push_back(std::move(below.back()));
      }
    }
  }
  return text;
}

std::string pruning_text(const Json& report) {
  std::string text;
  for (const Json& number : report.at("snapshots")) text += text_of(number) + '\n';
  return text;
}

std::string clone_table(const Json& list) {
  constexpr std::string_view kRow = "{:>6}  {:>10}  {:>10}  {}\n";
  std::string text = fmt::format(kRow, "PARENT", "SIZE", "MAPPED", "NAME");
  for (const Json& each : list.at("clones")) {
    text += fmt::format(kRow, text_of(each.at("parent")), size_at(each, "size_bytes"),
                        size_at(each, "mapped_bytes"), text_of(each.at("name")));
  }
  return text;
}

std::string stream_text(const Json& stream) {
  return fmt::format(
      "Format      {}\nSnapshot    {}\nBase        {}\nLabel       {}\nTime        {}\n"
      "Image       {}\nData        {}, in a stream of {}\n",
      text_of(stream.at("format")), text_of(stream.at("identity")), text_of(stream.at("base")),
      text_of(stream.at("label")), text_of(stream.at("time")), size_at(stream, "size_bytes"),
      size_at(stream, "data_bytes"), size_at(stream, "stream_bytes"));
}

}  // namespace logstor::cli

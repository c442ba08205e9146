#include "core/config/segment_list.h"

#include <algorithm>
#include <boost/filesystem/operations.hpp>

#include "core/base/sizes.h"

namespace logstor {
namespace {

using SegmentList = std::vector<sphere::SegmentOptions>;

// The config text as lines, which keep their original numbers while the text is edited.
class ConfigLines {
 public:
  explicit ConfigLines(std::string_view text)
      : line_end_(text.find("\r\n") != std::string::npos ? "\r\n" : "\n") {
    while (!text.empty()) {
      lines_.emplace_back(text.substr(0, std::min(text.find('\n'), text.size() - 1) + 1));
      text.remove_prefix(lines_.back().size());
    }
  }

  // Returns the line's first character that is not white space, or zero if the line is blank or
  // does not exist.
  char start_of(size_t number) const {
    if (number == 0 || number > lines_.size()) return '\0';
    const std::string& line = lines_[number - 1];
    const size_t at = line.find_first_not_of(" \t\r\n");
    return at == std::string::npos ? '\0' : line[at];
  }
  std::string& at(size_t number) { return lines_.at(number - 1); }
  void add_after(size_t number, std::string_view line) {
    std::string& text = at(number);
    if (!text.ends_with('\n')) text += line_end_;
    text.append(line).append(line_end_);
  }

  std::string text() const {
    std::string all;
    for (const std::string& line : lines_) all += line;
    return all;
  }

 private:
  std::string_view line_end_;
  std::vector<std::string> lines_;
};

Failure cannot_edit(const std::string& path) {
  return fail(Fault::kInvalid,
              "{}: cannot be edited; write each segment as a [[store.segment]] section", path);
}

Status check_sections(const ConfigLines& lines, const Config& config, const std::string& path) {
  for (const SegmentLines& each : config.segment_lines) {
    if (lines.start_of(each.header) != '[' || each.keys.front().first <= each.header)
      return cannot_edit(path);
  }
  return {};
}

// Parses the edited text again and checks that it lists exactly the `wanted` segments, so that an
// unusual layout can never lead to a wrong config being written.
Result<std::string> checked(std::string text, const std::string& path, const SegmentList& wanted) {
  const auto fields = [](const sphere::SegmentOptions& each) {
    return std::tie(each.id, each.path, each.max_size);
  };
  const Result<Config> config = parse_config(text, path);
  if (config && std::ranges::equal(config->store.segments, wanted, {}, fields, fields)) return text;
  return cannot_edit(path);
}

// Returns a relative path if `file` is below the config's directory, so that the two can be moved
// together.
std::string spell_path(const std::string& file, const std::string& config) {
  const std::string directory = boost::filesystem::absolute(config).parent_path().string() + '/';
  if (!file.starts_with(directory)) return file;
  const std::string below = file.substr(directory.size());
  return sphere::is_rbd_path(below) || below.starts_with('/') ? file : below;
}

}  // namespace

Result<std::string> with_segment(const std::string& text, const std::string& path,
                                 const sphere::SegmentOptions& segment, bool at_end) {
  Config config = TRY(parse_config(text, path));
  ConfigLines lines(text);
  TRY(check_sections(lines, config, path));
  const SegmentLines& last = config.segment_lines.back();

  // The new header is spelt like the last, and a lone [store.segment] becomes the first of a list.
  std::string& old_header = lines.at(last.header);
  const size_t opening = old_header.find('[');
  if (old_header[opening + 1] != '[') {
    old_header.insert(old_header.find(']'), "]");
    old_header.insert(opening, "[");
  }
  const std::string header = old_header.substr(0, old_header.find("]]") + 2);

  // Comments right below the last key belong to that section, unless the next section's header
  // follows them directly.
  size_t end = last.keys.back().second;
  while (lines.start_of(end + 1) == '#') ++end;
  if (lines.start_of(end + 1) == '[') end = last.keys.back().second;
  if (at_end) {
    end = static_cast<size_t>(std::ranges::count(text, '\n')) + (text.ends_with('\n') ? 0 : 1);
  }
  lines.add_after(end, "");
  lines.add_after(end, header);
  lines.add_after(end, fmt::format("id = {}", raw(segment.id)));
  lines.add_after(end, "path = " + quote_for_config(spell_path(segment.path, path)));
  if (segment.max_size)
    lines.add_after(end, "max_size = " + quote_for_config(spell_size(*segment.max_size)));

  config.store.segments.push_back(segment);
  return checked(lines.text(), path, config.store.segments);
}

Result<std::string> without_segment(const std::string& text, const std::string& path,
                                    sphere::SegmentId id) {
  Config config = TRY(parse_config(text, path));
  SegmentList& segments = config.store.segments;
  const auto found = std::ranges::find(segments, id, &sphere::SegmentOptions::id);
  if (found == segments.end()) return text;
  ConfigLines lines(text);
  TRY(check_sections(lines, config, path));

  const auto position = static_cast<size_t>(found - segments.begin());
  const SegmentLines& gone = config.segment_lines[position];
  if (gone.header > 1 && lines.start_of(gone.header - 1) == '\0') lines.at(gone.header - 1).clear();
  lines.at(gone.header).clear();
  for (const auto& [first, last] : gone.keys) {
    for (size_t number = first; number <= last; ++number) lines.at(number).clear();
  }
  // A later segment without an `id` key takes its id from its position, which is about to change.
  // So write its id out.
  for (size_t later = position + 1; later < segments.size(); ++later) {
    const SegmentLines& each = config.segment_lines[later];
    if (!each.has_id) lines.add_after(each.header, fmt::format("id = {}", raw(segments[later].id)));
  }

  segments.erase(found);
  return checked(lines.text(), path, segments);
}

}  // namespace logstor

// Adds a segment to the text of a config file, or removes one, and preserves the rest of the text.
// The functions only transform strings: they write no file and need no lock. They fail with
// kInvalid if the config is invalid, or if its segments are not written as sections that can be
// edited line by line.
#pragma once

#include "core/config/config.h"

namespace logstor {

// Returns `text` with a section for `segment` after the last segment. `path` is the config's path,
// as for parse_config(). The segment's own path must be absolute or name a Ceph image. Also fails
// with kInvalid if its id is taken.
// With `at_end`, the new section goes to the end of the text instead.
Result<std::string> with_segment(const std::string& text, const std::string& path,
                                 const sphere::SegmentOptions& segment, bool at_end = false);
// Returns `text` without the section of segment `id`, or unchanged if it has no such segment.
// Comments on lines of their own are kept. Later segments that had no `id` key are given one, so
// that their ids do not change. Also fails with kInvalid if `id` is the only segment.
Result<std::string> without_segment(const std::string& text, const std::string& path,
                                    sphere::SegmentId id);

}  // namespace logstor

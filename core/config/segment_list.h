// Adds a segment to the text of a config, or takes one out, and leaves every other line as it is.
// `path` is as for parse_config().
#pragma once

#include "core/config/config.h"

namespace logstor {

Result<std::string> with_segment(const std::string& text, const std::string& path,
                                 const sphere::SegmentOptions& segment);
// Comments that have a line to themselves stay. If the text has no such segment, all does.
Result<std::string> without_segment(const std::string& text, const std::string& path,
                                    sphere::SegmentId id);

}  // namespace logstor

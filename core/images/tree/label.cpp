#include "core/images/tree/label.h"

#include "core/base/text.h"

namespace logstor {

Status check_label(std::string_view label) {
  if (label.empty() || label.size() > kMaxLabelSize) {
    return fail(Fault::kInvalid, "a label must have from 1 to {} bytes", kMaxLabelSize);
  }
  if (!is_text(label) || label.find('/') != std::string_view::npos) {
    return fail(Fault::kInvalid,
                "a label must be UTF-8 text with no '/' and no control characters");
  }
  if (label == kLatest || label == "." || label == ".." ||
      label.find_first_not_of("0123456789") == std::string_view::npos) {
    return fail(Fault::kInvalid, "\"{}\" already has a meaning in snapshots/; choose another label",
                label);
  }
  return {};
}

Status check_new_label(std::string_view label) {
  TRY(check_label(label));
  if (is_printable(label)) return {};
  return fail(Fault::kInvalid, "a label cannot have line separators or bidirectional controls");
}

Status check_clone_name(std::string_view name) {
  if (name.empty() || name.size() > kMaxLabelSize || !is_printable(name) ||
      name.find('/') != std::string_view::npos) {
    return fail(Fault::kInvalid,
                "a clone's name must be 1 to {} bytes of printable UTF-8, with no '/'",
                kMaxLabelSize);
  }
  if (name.starts_with('.') || name.ends_with(kImageSuffix) || name == clone_name_in(kDiskName)) {
    return fail(Fault::kInvalid,
                R"(a clone's name cannot be "disk", start with "." or end with ".img")");
  }
  return {};
}

std::string clone_path(std::string_view name) {
  return fmt::format("clones/{}{}", name, kImageSuffix);
}

std::string_view clone_name_in(std::string_view text) {
  constexpr std::string_view kDirectory = "clones/";
  if (text.starts_with(kDirectory)) text.remove_prefix(kDirectory.size());
  if (text.ends_with(kImageSuffix)) text.remove_suffix(kImageSuffix.size());
  return text;
}

}  // namespace logstor

#include <algorithm>
#include <vector>

#include "store/device/ceph/ceph.h"

namespace sphere {

Result<RbdName> parse_rbd_path(std::string_view path) {
  std::vector<std::string> parts(1);
  for (const char c : path.substr(std::min(path.size(), kRbdPrefix.size()))) {
    c == '/' ? void(parts.emplace_back()) : parts.back().push_back(c);
  }
  // After @ would come a snapshot, which cannot be written.
  if (!is_rbd_path(path) || parts.size() < 2 || parts.size() > 3 ||
      std::ranges::count(parts, "") != 0 || path.find('@') != std::string_view::npos) {
    return fail(Fault::kInvalid, "{}: must be rbd:POOL/IMAGE or rbd:POOL/NAMESPACE/IMAGE", path);
  }
  return RbdName{parts.front(), parts.size() == 3 ? parts[1] : "", parts.back()};
}

}  // namespace sphere

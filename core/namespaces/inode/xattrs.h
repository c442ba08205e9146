// A node's extended attributes. They are stored in one scalar, in order of name: for each, an
// XattrHeader, the name and the value.
#pragma once

#include <map>

#include "core/namespaces/inode/inode.h"

namespace logstor {

struct XattrHeader {
  Le8 name_size;
  Le32 value_size;
};
static_assert(sizeof(XattrHeader) == 5);

constexpr std::string_view kXattrPrefix = "user.";
constexpr size_t kMaxXattrsSize = 96 * kKiB;

using Xattrs = std::map<std::string, std::string, std::less<>>;

Status check_xattr_name(std::string_view name);
Result<std::string> encode_xattrs(const Xattrs& xattrs);
Result<Xattrs> decode_xattrs(std::string_view encoded);

}  // namespace logstor

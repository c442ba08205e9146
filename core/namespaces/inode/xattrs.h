// Encodes and decodes an inode's extended attributes. All of them are stored in one object, sorted
// by name: for each, an XattrHeader, the name and the value. The functions keep no state and need
// no lock.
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

// Fails with kUnsupported unless the name starts with "user.", with kInvalid if nothing follows
// that prefix, and with Refusal::kNameTooLong beyond 255 bytes.
Status check_xattr_name(std::string_view name);
// Fails with Refusal::kAttributesTooLarge if the result exceeds kMaxXattrsSize, or if the list of
// names exceeds the 64 KiB that listxattr(2) can return.
Result<std::string> encode_xattrs(const Xattrs& xattrs);
// Fails with kDamaged if the bytes are truncated, or a name is invalid or out of order.
Result<Xattrs> decode_xattrs(std::string_view encoded);

}  // namespace logstor

#include "core/namespaces/inode/xattrs.h"

namespace logstor {
namespace {

// The most that listxattr(2) can return.
constexpr size_t kMaxListSize = 64 * kKiB;

Failure malformed() { return fail(Fault::kDamaged, "its extended attributes are malformed"); }

}  // namespace

Status check_xattr_name(std::string_view name) {
  if (!name.starts_with(kXattrPrefix)) {
    return fail(Fault::kUnsupported, "only user attributes are kept");
  }
  if (name.size() > kMaxNameSize) return refuse(Refusal::kNameTooLong);
  if (name == kXattrPrefix) return fail(Fault::kInvalid, "an attribute needs a name");
  return {};
}

Result<std::string> encode_xattrs(const Xattrs& xattrs) {
  std::string encoded;
  size_t list_size = 0;
  for (const auto& [name, value] : xattrs) {
    const XattrHeader header{static_cast<uint8_t>(name.size()),
                             static_cast<uint32_t>(value.size())};
    encoded.append(reinterpret_cast<const char*>(&header), sizeof(header))
        .append(name)
        .append(value);
    list_size += name.size() + 1;
  }
  if (encoded.size() > kMaxXattrsSize || list_size > kMaxListSize) {
    return refuse(Refusal::kAttributesTooLarge);
  }
  return encoded;
}

Result<Xattrs> decode_xattrs(std::string_view encoded) {
  Xattrs xattrs;
  while (!encoded.empty()) {
    Bytes rest = bytes_of_text(encoded);
    const std::optional<XattrHeader> header = sphere::take<XattrHeader>(rest);
    if (!header || size_t{header->name_size} + header->value_size > rest.size()) return malformed();
    encoded.remove_prefix(sizeof(XattrHeader));
    // Names outside "user." are rejected. In a forged store, security.capability would give a file
    // privileges that nobody granted it on this machine.
    const std::string_view name = encoded.substr(0, header->name_size);
    if (!check_xattr_name(name) || name.find('\0') != std::string_view::npos ||
        (!xattrs.empty() && name <= xattrs.rbegin()->first)) {
      return malformed();
    }
    xattrs.emplace(name, encoded.substr(header->name_size, header->value_size));
    encoded.remove_prefix(header->name_size + size_t{header->value_size});
  }
  return xattrs;
}

}  // namespace logstor

#include "core/namespaces/inode/inode.h"

#include <xxhash.h>

namespace logstor {

uint64_t first_key_of(std::string_view name) {
  return (XXH3_64bits(name.data(), name.size()) >> 10) * kKeysPerHash;
}

std::vector<std::byte> Inode::encode() const {
  InodeRecord record = *this;
  record.own_id = raw(id);
  record.name_size = static_cast<uint8_t>(name.size());
  std::vector<std::byte> bytes(sizeof(record) + name.size());
  sphere::save(record, bytes);
  sphere::copy_bytes(bytes_of_text(name), MutableBytes(bytes).subspan(sizeof(record)));
  return bytes;
}

Result<Inode> Inode::read(const ObjectReader& objects, InodeId id, Pid pid) {
  const sphere::GracePeriod::Reader places = objects.guard_reads();
  const ObjectReader::Location location = TRY(objects.locate(pid));
  Inode inode{TRY(objects.read<InodeRecord>(location)), id, pid};
  inode.name.resize(inode.name_size);
  TRY(objects.read(location, sizeof(InodeRecord), mutable_bytes_of_text(inode.name)));
  if (inode.own_id == raw(id) && is_allowed_mode(inode.mode) && inode.size <= kMaxImageSize &&
      inode.content_size <= std::min<uint64_t>(inode.size, kMaxContentSize)) {
    return inode;
  }
  return fail(Fault::kDamaged, "object {:#x} is not a valid file, folder or link", raw(pid));
}

void count_inode(NamespaceRecord& space, const Inode& inode, int sign) {
  const auto one = static_cast<uint64_t>(sign);  // It wraps around to subtract.
  space.inode_count += one;
  if (inode.has(kUnlinked) || is_root(inode.id)) return;
  space.objects += one;
  if (inode.is_file()) space.bytes += one * inode.size;
}

Failure too_many_hash_collisions() {
  return fail(Fault::kTooLarge, "{} names in this folder share its hash", kKeysPerHash);
}

Failure refuse(Refusal refusal) {
  const auto as = [&](Fault fault, const char* message) {
    return Failure(Error{fault, message, raw(refusal)});
  };
  switch (refusal) {
    case Refusal::kGone:
      return as(Fault::kNotFound, "it has been removed");
    case Refusal::kNotDirectory:
      return as(Fault::kInvalid, "it is not a folder");
    case Refusal::kIsDirectory:
      return as(Fault::kInvalid, "it is a folder");
    case Refusal::kNotEmpty:
      return as(Fault::kExists, "it is not empty");
    case Refusal::kNameTooLong:
      return as(Fault::kTooLarge, "a name has at most 255 bytes");
    case Refusal::kOtherNamespace:
      return as(Fault::kInvalid, "nothing can be renamed into another namespace");
    case Refusal::kNoAttribute:
      return as(Fault::kNotFound, "it has no such attribute");
    case Refusal::kBufferTooSmall:
      return as(Fault::kTooLarge, "the answer does not fit in the buffer");
    case Refusal::kAttributesTooLarge:
      break;
  }
  return as(Fault::kTooLarge, "its extended attributes would be too large");
}

Status check_name(std::string_view name) {
  if (name.size() > kMaxNameSize) return refuse(Refusal::kNameTooLong);
  if (name.empty() || name == "." || name == ".." ||
      name.find_first_of(std::string_view("/\0", 2)) != std::string_view::npos) {
    return fail(Fault::kInvalid, "a name cannot be empty, \".\" or \"..\", or have a slash");
  }
  return {};
}

bool is_allowed_mode(uint32_t mode) {
  return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode);
}

}  // namespace logstor

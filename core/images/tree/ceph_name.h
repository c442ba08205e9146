// The name that a snapshot has in Ceph. Ceph applies an incremental stream only if the image has a
// snapshot with the name that the stream gives its base, so that name has to be kept.
//
// A VersionRecord and a native stream's header store it in the same way. Their `alias` is the
// name's hash, and the name fills the end of their `label` array if the label leaves room for it.
// A name counts only while it matches the hash. So a release that knows only `alias` can neither
// corrupt the name nor leave it on a snapshot that a repair has changed.
//
// The functions keep no state, need no lock and cannot fail.
#pragma once

#include "core/images/tree/identity.h"

namespace logstor {

inline Identity alias_of(std::string_view ceph_name) {
  return identity_from(bytes_of_text("rbd " + std::string(ceph_name)));
}

// Sets the alias, and stores the name if it fits. Call it after setting the label. `name` may be
// empty if only its hash is known.
template <class Record>
void set_ceph_name(Record& record, const Identity& alias, std::string_view name) {
  record.alias = alias;
  record.ceph_name_size = 0;
  if (record.label_size + name.size() > kMaxLabelSize) return;
  record.ceph_name_size = static_cast<uint8_t>(name.size());
  std::ranges::copy(name, record.label.end() - name.size());
}

// Returns the name, or an empty string if there is none or it is unknown. A name that was not
// stored is still known if it is the label.
template <class Record>
std::string ceph_name_of(const Record& record) {
  if (record.alias == Identity{}) return "";
  const std::string_view bytes(record.label.data(), kMaxLabelSize);
  const size_t stored = std::min<size_t>(record.ceph_name_size, kMaxLabelSize);
  for (const std::string_view name :
       {bytes.substr(kMaxLabelSize - stored), bytes.substr(0, record.label_size)}) {
    if (alias_of(name) == record.alias) return std::string(name);
  }
  return "";
}

}  // namespace logstor

#include "core/base/catalog.h"

namespace logstor {
Catalog::Catalog(const ObjectReader& objects, Pid pid, const CatalogRecord& record)
    : objects_(&objects),
      pid_(pid),
      versions_(objects, record.versions.pid()),
      labels_(objects, record.labels.pid()),
      zones_(objects, record.zones.pid()) {}

Result<Catalog> Catalog::create(History& history, CatalogRecord record) {
  record.magic = kCatalogMagic;
  for (Reference* tree : {&record.versions, &record.labels, &record.zones}) {
    *tree = Reference(TRY(history.allocate(kReferenceNodeShape)));
  }
  const Pid pid = TRY(history.create(kCatalogShape, record));
  TRY(history.set_root(pid));
  return Catalog(history.objects(), pid, record);
}

Result<Catalog> Catalog::open(const ObjectReader& objects) {
  const Pid pid = TRY(objects.root());
  if (pid == kNullPid) {
    return fail(Fault::kDamaged,
                "holds no disk, because its creation was interrupted; remove the store's files and "
                "create it again");
  }
  const auto record = TRY(objects.read<CatalogRecord>(pid));
  if (record.magic != kCatalogMagic) return fail(Fault::kInvalid, "is a store of another program");
  return Catalog(objects, pid, record);
}

}  // namespace logstor

// Stands in for ceph_host.cpp in a build without librbd's headers.
#include "store/device/ceph/ceph.h"

namespace sphere {

Result<std::shared_ptr<Host>> connect_to_ceph(const CephOptions& /*options*/) {
  return fail(Fault::kUnsupported,
              "this program was built without Ceph; install librbd-dev, and build it with "
              "-Dceph=enabled");
}

}  // namespace sphere

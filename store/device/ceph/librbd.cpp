#include "store/device/ceph/librbd.h"

#include <dlfcn.h>

namespace sphere {
namespace {

Failure cannot_load() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): glibc keeps it for each thread.
  const char* cause = ::dlerror();
  return fail(Fault::kUnsupported, "Ceph needs librbd 16 or later; install librbd1 ({})",
              cause != nullptr ? cause : "it cannot be loaded");
}

Result<Librbd> find_functions() {
  // librbd links to librados, so dlsym() finds the functions of both.
  void* library = ::dlopen("librbd.so.1", RTLD_NOW);
  if (library == nullptr) return cannot_load();
  Librbd functions{};
#define SPHERE_FIND(name)                                                               \
  functions.name = reinterpret_cast<decltype(functions.name)>(::dlsym(library, #name)); \
  if (functions.name == nullptr) return cannot_load();
  SPHERE_CEPH_FUNCTIONS(SPHERE_FIND)
#undef SPHERE_FIND
  return functions;
}

}  // namespace

Result<const Librbd*> load_librbd() {
  static const Result<Librbd> loaded = find_functions();
  if (!loaded) return Failure(loaded.error());
  return &*loaded;
}

}  // namespace sphere

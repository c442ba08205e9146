store_packages = [
  'absl_btree',
  'absl_flat_hash_map',
  'absl_flat_hash_set',
  'absl_node_hash_map',
  'fmt',
  'libisal',
  'libxxhash',
]
store_deps = [
  dependency('boost', modules: ['filesystem'], include_type: 'system'),
  dependency('threads'),
]
foreach package : store_packages
  store_deps += dependency(package, include_type: 'system')
endforeach
cpp.has_header('tl/expected.hpp', required: true)

store_args = []
if cpp.has_function('XXH3_64bits_withSeed_dispatch', prefix: '#include <xxh_x86dispatch.h>',
                    dependencies: dependency('libxxhash', version: '>=0.8'))
  store_args += '-DSPHERE_HAS_XXH3_DISPATCH'
endif

# Only the headers are needed here: the library is loaded when a store names an image.
# Meson remembers a check that has failed. The argument has it look again once Ceph is asked for.
has_ceph = cpp.has_header_symbol('rbd/librbd.h', 'rados_blocklist_add',
                                 args: '-DIS_REQUIRED=@0@'.format(get_option('ceph').enabled()),
                                 required: get_option('ceph'))
if has_ceph
  ceph_sources = files('device/ceph/ceph_host.cpp', 'device/ceph/librbd.cpp', 'device/ceph/rbd_image.cpp')
  store_deps += cpp.find_library('dl', required: false)
else
  ceph_sources = files('device/ceph/no_ceph.cpp')
endif
summary('Ceph', has_ceph, bool_yn: true)

store_lib = static_library(
  'sphere',
  files(
    'api/handle.cpp',
    'api/history.cpp',
    'api/load.cpp',
    'api/store.cpp',
    'base/checksum.cpp',
    'base/grace_period.cpp',
    'base/memory.cpp',
    'base/result.cpp',
    'base/utc.cpp',
    'base/worker.cpp',
    'bulk/bulk_load.cpp',
    'bulk/evolution.cpp',
    'bulk/staging.cpp',
    'check/audit.cpp',
    'check/count_audit.cpp',
    'check/dump.cpp',
    'check/heap_check.cpp',
    'check/page_scrub.cpp',
    'collect/collector.cpp',
    'collect/global_collector.cpp',
    'collect/merge_plan.cpp',
    'device/ceph/rbd_path.cpp',
    'device/ceph/write_behind.cpp',
    'device/host_filesystem.cpp',
    'device/overlay_device.cpp',
    'device/posix_host.cpp',
    'journal/checkpointer.cpp',
    'journal/feature_flags.cpp',
    'journal/journal.cpp',
    'journal/log_space.cpp',
    'journal/records.cpp',
    'journal/recovery.cpp',
    'journal/virtual_log.cpp',
    'large/chunk_tree.cpp',
    'large/whole_object.cpp',
    'log/log_reader.cpp',
    'log/log_writer.cpp',
    'membership/evacuation.cpp',
    'membership/membership.cpp',
    'object/descriptor_cache.cpp',
    'object/extension_set.cpp',
    'object/garbage_estimates.cpp',
    'object/heap.cpp',
    'object/history.cpp',
    'object/history_ledger.cpp',
    'object/marks.cpp',
    'object/object_reader.cpp',
    'object/partition_image.cpp',
    'object/pins.cpp',
    'object/reservation_ledger.cpp',
    'object/type.cpp',
    'page/duplicated_pages.cpp',
    'page/page_cache.cpp',
    'page/page_stream.cpp',
    'partition/block_allocator.cpp',
    'partition/partition_table.cpp',
    'partition/shared_blocks.cpp',
    'repair/heap_repair.cpp',
    'repair/layout_repair.cpp',
    'repair/log_repair.cpp',
    'repair/partition_repair.cpp',
    'repair/repair_pages.cpp',
    'segment/blank.cpp',
    'segment/file_checks.cpp',
    'segment/label.cpp',
    'segment/locking.cpp',
    'segment/root_block.cpp',
    'segment/segment_set.cpp',
    'segment/stamp.cpp',
    'segment/store_files.cpp',
    'store.cpp',
    'zone/append_buffer.cpp',
    'zone/zone_regime.cpp',
  ),
  ceph_sources,
  cpp_args: store_args,
  include_directories: top,
  dependencies: store_deps,
  install: true,
)
store_dep = declare_dependency(link_with: store_lib, include_directories: top,
                               dependencies: store_deps)

install_subdir('sphere', install_dir: get_option('includedir'), install_tag: 'devel')
# Given the target, Meson would pass on Boost's -isystem/usr/include, which breaks <cstdlib>.
import('pkgconfig').generate(
  name: 'sphere',
  description: 'A persistent object store',
  requires: store_packages,
  libraries: ['-L${libdir}', '-lsphere', '-lboost_filesystem', '-ldl', '-pthread'],
)

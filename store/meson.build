store_packages = [
  'absl_btree',
  'absl_flat_hash_map',
  'absl_flat_hash_set',
  'absl_node_hash_map',
  'fmt',
  'libisal',
]
store_deps = [
  dependency('boost', modules: ['filesystem'], include_type: 'system'),
  dependency('threads'),
]
foreach package : store_packages
  store_deps += dependency(package, include_type: 'system')
endforeach
cpp.has_header('tl/expected.hpp', required: true)

store_lib = static_library(
  'sphere',
  files(
    'api/handle.cpp',
    'api/history.cpp',
    'api/load.cpp',
    'api/store.cpp',
    'base/checksum.cpp',
    'base/grace_period.cpp',
    'base/result.cpp',
    'base/worker.cpp',
    'bulk/bulk_load.cpp',
    'bulk/evolution.cpp',
    'bulk/staging.cpp',
    'check/heap_check.cpp',
    'collect/collector.cpp',
    'collect/global_collector.cpp',
    'device/overlay_device.cpp',
    'device/posix_host.cpp',
    'device/simulated_disk.cpp',
    'device/simulated_file.cpp',
    'history/checkpointer.cpp',
    'history/journal.cpp',
    'history/log_space.cpp',
    'history/records.cpp',
    'history/recovery.cpp',
    'history/virtual_log.cpp',
    'large/chunk_tree.cpp',
    'large/whole_object.cpp',
    'log/log_reader.cpp',
    'log/log_writer.cpp',
    'object/descriptor_cache.cpp',
    'object/extension_set.cpp',
    'object/heap.cpp',
    'object/history.cpp',
    'object/history_ledger.cpp',
    'object/marks.cpp',
    'object/object_reader.cpp',
    'object/partition_image.cpp',
    'object/pins.cpp',
    'object/room_ledger.cpp',
    'object/suspects.cpp',
    'object/type.cpp',
    'page/page_cache.cpp',
    'page/page_stream.cpp',
    'page/twin_pages.cpp',
    'partition/block_allocator.cpp',
    'partition/partition_table.cpp',
    'segment/label.cpp',
    'segment/root_block.cpp',
    'segment/segment_set.cpp',
    'segment/store_files.cpp',
    'store.cpp',
    'zone/zone_regime.cpp',
  ),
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
  libraries: ['-L${libdir}', '-lsphere', '-lboost_filesystem', '-pthread'],
)

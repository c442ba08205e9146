gtest_deps = [
  dependency('gtest', main: true, include_type: 'system'),
  dependency('gmock', include_type: 'system'),
]
# GoogleTest's EXPECT_EQ compares unsigned values with plain literals.
# The tests run in the top directory. Its full path would make ccache miss in another checkout.
test_args = ['-DSOURCE_ROOT="."', '-Wno-sign-compare']

simulated_disk_lib = static_library(
  'simulated-disk',
  files('support/simulated_disk.cpp', 'support/simulated_file.cpp'),
  dependencies: store_dep,
)
store_test_deps = [store_dep, declare_dependency(link_with: simulated_disk_lib)]
engine_test_deps = [requests_dep, store_test_deps]

subdir('fuzz')

# Each list is named for the highest layer that its tests link.
test_sources = {
  'store': [
    'store/api/history_test.cpp',
    'store/api/store_test.cpp',
    'store/base/checksum_test.cpp',
    'store/base/memory_test.cpp',
    'store/bulk/bulk_load_test.cpp',
    'store/bulk/evolution_test.cpp',
    'store/bulk/load_scale_test.cpp',
    'store/check/audit_test.cpp',
    'store/collect/collector_test.cpp',
    'store/collect/global_collector_test.cpp',
    'store/collect/merge_test.cpp',
    'store/device/ceph/write_behind_test.cpp',
    'store/device/host_reserve_test.cpp',
    'store/device/posix_host_test.cpp',
    'store/journal/recovery_test.cpp',
    'store/large/whole_object_test.cpp',
    'store/log/log_test.cpp',
    'store/object/history_test.cpp',
    'store/object/kinds_test.cpp',
    'store/object/pins_test.cpp',
    'store/page/duplicated_pages_test.cpp',
    'store/segment/segment_set_test.cpp',
    'store/segment/stamp_test.cpp',
    'store/segment/store_files_test.cpp',
    'store/simulation/model.cpp',
    'store/simulation/model_test.cpp',
    'store/simulation/mutator.cpp',
    'store/simulation/threads_test.cpp',
    'store/zone/append_buffer_test.cpp',
    'store/zone/zone_regime_test.cpp',
    'support/simulated_disk_test.cpp',
  ],
  'core': [
    'core/backup/backup_test.cpp',
    'core/base/migration_test.cpp',
    'core/base/text_test.cpp',
    'core/blocks/commit/commit_coordinator_test.cpp',
    'core/blocks/commit/commit_faults_test.cpp',
    'core/blocks/commit/overlap_test.cpp',
    'core/blocks/commit/reclaimer_test.cpp',
    'core/blocks/image_reader_test.cpp',
    'core/blocks/io/block_io_test.cpp',
    'core/blocks/io/own_crc_test.cpp',
    'core/blocks/zone/reuse_test.cpp',
    'core/blocks/zone/space_test.cpp',
    'core/check/checker_test.cpp',
    'core/check/namespace_check_test.cpp',
    'core/check/repair/fsck_test.cpp',
    'core/check/repair/interrupted_test.cpp',
    'core/check/repair/large_layout_test.cpp',
    'core/check/repair/lost_log_test.cpp',
    'core/check/repair/lost_page_test.cpp',
    'core/check/repair/lost_table_test.cpp',
    'core/check/repair/mixed_ages_test.cpp',
    'core/check/scrub/busy_scrub_test.cpp',
    'core/check/scrub/scrub_test.cpp',
    'core/config/config_test.cpp',
    'core/config/segment_list_test.cpp',
    'core/images/clones_test.cpp',
    'core/images/damaged_tree_test.cpp',
    'core/images/image_test.cpp',
    'core/images/schedule/schedule_test.cpp',
    'core/images/snapshots_test.cpp',
    'core/images/volume_test.cpp',
    'core/maintenance/compact/compact_test.cpp',
    'core/maintenance/compact/many_versions_test.cpp',
    'core/maintenance/compact/neighbours_test.cpp',
    'core/maintenance/monitor/monitor_test.cpp',
    'core/maintenance/segment/segments_test.cpp',
    'core/namespaces/btree/btree_test.cpp',
    'core/namespaces/import/import_test.cpp',
    'core/namespaces/inode_file_test.cpp',
    'core/namespaces/namespaces_test.cpp',
    'core/namespaces/scarcity_test.cpp',
    'core/runtime/move/mover_test.cpp',
    'core/runtime/upgrade_test.cpp',
    'core/runtime/zone_packer_test.cpp',
    'core/simulation/actions.cpp',
    'core/simulation/clone_power_cut_test.cpp',
    'core/simulation/every_fault_test.cpp',
    'core/simulation/expectations.cpp',
    'core/simulation/inspections.cpp',
    'core/simulation/mistreatment.cpp',
    'core/simulation/namespace_power_cut_test.cpp',
    'core/simulation/overlapping_commits_test.cpp',
    'core/simulation/power_cut_test.cpp',
    'core/simulation/threads_test.cpp',
    'core/simulation/trial.cpp',
  ],
  'fuzz': [
    'fuzz/crafted_test.cpp',
    'fuzz/property_test.cpp',
  ],
  'frontend': [
    'cli/mounts_test.cpp',
    'cli/reports_test.cpp',
    'fuse/cache_invalidator_test.cpp',
    'fuse/filesystem_test.cpp',
    'fuse/request_queue_test.cpp',
    'fuse/tree_test.cpp',
  ],
}
test_deps = {
  'store': store_test_deps,
  'core': engine_test_deps,
  'fuzz': [engine_test_deps, declare_dependency(link_with: fuzz_lib)],
  'frontend': [cli_dep, engine_test_deps],
}

executable('engine-tests', test_sources['core'], test_sources['store'], test_sources['fuzz'],
           cpp_args: test_args, dependencies: [test_deps['fuzz'], gtest_deps])
executable('frontend-tests', test_sources['frontend'],
           cpp_args: test_args, dependencies: [test_deps['frontend'], gtest_deps])

subdir('benchmarks')

# For the project's warnings and clang-tidy. test_library.py builds it as a user would.
executable('example', '../docs/example.cpp', include_directories: '../store',
           dependencies: store_dep)

# For `tests/run AREA`, each directory has a program with the tests in it and below it, such as
# area-core-images. Its tests are compiled without optimisation, which is quicker, and are linked to
# the usual libraries.
foreach layer, sources : test_sources
  areas = {}
  foreach source : sources
    area = 'area'
    foreach directory : import('fs').parent(source).split('/')
      area += '-' + directory
      areas += {area: areas.get(area, []) + [source]}
    endforeach
  endforeach
  foreach area, its_sources : areas
    executable(area, its_sources, cpp_args: test_args, dependencies: [test_deps[layer], gtest_deps],
               override_options: ['optimization=0', 'unity_size=4'], build_by_default: false)
  endforeach
endforeach

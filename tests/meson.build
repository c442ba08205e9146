gtest_deps = [
  dependency('gtest', main: true, include_type: 'system'),
  dependency('gmock', include_type: 'system'),
]
# GoogleTest's EXPECT_EQ compares unsigned values with plain literals.
test_args = ['-DSOURCE_ROOT="@0@"'.format(meson.project_source_root()), '-Wno-sign-compare']

subdir('fuzz')

executable(
  'engine-tests',
  files(
    'core/base/text_test.cpp',
    'core/btree/btree_test.cpp',
    'core/catalog/migration_test.cpp',
    'core/check/checker_test.cpp',
    'core/check/namespace_check_test.cpp',
    'core/compact/compact_test.cpp',
    'core/compact/neighbours_test.cpp',
    'core/config/config_test.cpp',
    'core/image/image_test.cpp',
    'core/image/snapshots_test.cpp',
    'core/import/import_test.cpp',
    'core/monitor/monitor_test.cpp',
    'core/namespace/namespaces_test.cpp',
    'core/namespace/node_file_test.cpp',
    'core/namespace/scarcity_test.cpp',
    'core/repair/fsck_test.cpp',
    'core/repair/interrupted_test.cpp',
    'core/repair/large_layout_test.cpp',
    'core/repair/lost_log_test.cpp',
    'core/repair/lost_page_test.cpp',
    'core/repair/lost_table_test.cpp',
    'core/repair/mixed_ages_test.cpp',
    'core/scrub/busy_scrub_test.cpp',
    'core/scrub/scrub_test.cpp',
    'core/simulation/actions.cpp',
    'core/simulation/every_fault_test.cpp',
    'core/simulation/expectations.cpp',
    'core/simulation/inspections.cpp',
    'core/simulation/namespace_power_cut_test.cpp',
    'core/simulation/power_cut_test.cpp',
    'core/simulation/threads_test.cpp',
    'core/simulation/trial.cpp',
    'core/volume/committer_test.cpp',
    'core/volume/image_reader_test.cpp',
    'core/volume/volume_test.cpp',
    'core/zone/reuse_test.cpp',
    'core/zone/space_test.cpp',
    'store/api/history_test.cpp',
    'store/api/store_test.cpp',
    'store/base/checksum_test.cpp',
    'store/bulk/bulk_load_test.cpp',
    'store/bulk/evolution_test.cpp',
    'store/bulk/load_scale_test.cpp',
    'store/check/audit_test.cpp',
    'store/collect/collector_test.cpp',
    'store/collect/global_collector_test.cpp',
    'store/device/simulated_disk_test.cpp',
    'store/history/recovery_test.cpp',
    'store/large/whole_object_test.cpp',
    'store/log/log_test.cpp',
    'store/object/history_test.cpp',
    'store/object/kinds_test.cpp',
    'store/object/pins_test.cpp',
    'store/page/twin_pages_test.cpp',
    'store/segment/store_files_test.cpp',
    'store/simulation/model.cpp',
    'store/simulation/model_test.cpp',
    'store/simulation/mutator.cpp',
    'store/simulation/threads_test.cpp',
    'store/zone/append_buffer_test.cpp',
    'store/zone/zone_regime_test.cpp',
  ),
  cpp_args: test_args,
  dependencies: [core_dep, gtest_deps, fuzz_tests_dep],
)

executable(
  'frontend-tests',
  files('cli/mounts_test.cpp', 'fuse/request_queue_test.cpp', 'fuse/tree_test.cpp'),
  cpp_args: test_args,
  dependencies: [cli_dep, gtest_deps],
)

subdir('benchmarks')

# For the project's warnings and clang-tidy. test_library.py builds it as a user would.
executable('example', '../docs/example.cpp', include_directories: '../store',
           dependencies: store_dep)

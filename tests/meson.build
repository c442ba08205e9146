gtest_deps = [
  dependency('gtest', main: true, include_type: 'system'),
  dependency('gmock', include_type: 'system'),
]

unit_tests = executable(
  'unit-tests',
  files(
    'core/simulation/power_cut_test.cpp',
  ),
  cpp_args: ['-DSOURCE_ROOT="@0@"'.format(meson.project_source_root()), '-Wno-sign-compare'],
  dependencies: [cli_dep, gtest_deps],
)

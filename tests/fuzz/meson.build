fuzz_lib = static_library(
  'fuzz-targets',
  files(
    '../../cli/control/channel.cpp',
    '../../cli/control/message.cpp',
    'control_target.cpp',
    'exercise.cpp',
    'forgery.cpp',
    'header_targets.cpp',
    'log_targets.cpp',
    'page_targets.cpp',
    'sample_store.cpp',
    'store_target.cpp',
    'stream_target.cpp',
    'text_targets.cpp',
  ),
  cpp_args: test_args,
  dependencies: [engine_test_deps, gtest_deps],
)

# Any compiler can build the entry points, so the warnings and clang-tidy always cover them.
fuzzer_main = static_library('fuzzer-main', 'fuzzer_main.cpp',
                             dependencies: [engine_test_deps, gtest_deps])
if get_option('fuzzer')
  executable('fuzzer', link_whole: fuzzer_main, link_with: fuzz_lib,
             link_args: '-fsanitize=fuzzer',
             dependencies: [engine_test_deps, dependency('gtest')])
endif

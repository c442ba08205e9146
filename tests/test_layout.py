"""The rules of docs/architecture.md for which file may include which."""

import collections
import graphlib
import re
from pathlib import Path

import pytest

from support.machine import BUILD, SOURCE

LAYERS = ["store", "core", "fuse", "cli"]


def sources(*tops):
    found = [path.relative_to(SOURCE) for top in tops for path in (SOURCE / top).rglob("*")
             if path.suffix in (".h", ".cpp")]
    assert found
    return found


def includes_of(path):
    return [Path(name) for name in re.findall(r'(?m)^#include "(.*/.*)"', text_of(path))]


def text_of(path):
    return (SOURCE / path).read_text()


def test_no_file_includes_a_higher_layer_or_a_test():
    for path in sources(*LAYERS):
        allowed = LAYERS[:LAYERS.index(path.parts[0]) + 1]
        assert [each for each in includes_of(path) if each.parts[0] not in allowed] == [], path


@pytest.mark.parametrize("depth", [2, 3, None])
def test_no_two_directories_include_each_other(depth):
    """With a depth, deeper directories count as their parents. A file at the top of a layer counts
    as a directory of its own."""
    def directory_of(path):
        return path.stem if len(path.parts) == 2 else "/".join(path.parent.parts[:depth])

    graph = collections.defaultdict(set)
    for path in sources(*LAYERS):
        graph[directory_of(path)] |= {*map(directory_of, includes_of(path))} - {directory_of(path)}
    assert "store/base" in graphlib.TopologicalSorter(graph).static_order()


def test_the_core_has_at_most_ten_directories():
    assert len({path.parts[1] for path in sources("core") if len(path.parts) > 2}) <= 10


def test_only_the_commands_know_json():
    assert [path for path in sources("store", "core", "fuse")
            if re.search(r"nlohmann|\bJson\b", text_of(path))] == []


def test_the_front_ends_reach_an_open_store_only_through_the_engine():
    inner = re.compile(r"core/(blocks|runtime)/|store/store\.h|\bRuntime\b|\bBlockLayer\b")
    assert [path for path in sources("fuse", "cli") if inner.search(text_of(path))] == []


def test_only_block_io_reads_or_writes_data_sectors():
    access = re.compile(r"\b(regime_?|zones\(\))\.(read|write)\(")
    assert {str(path.with_suffix("")) for path in sources("core")
            if access.search(text_of(path))} == {
        "core/blocks/io/block_io"}


def test_the_installed_library_has_no_simulated_disk():
    library = (BUILD / "store/libsphere.a").read_bytes()
    assert b"PosixHost" in library and b"SimulatedDisk" not in library


def test_every_file_of_unit_tests_is_built():
    listed = text_of("tests/meson.build")
    assert [path for path in sources("tests") if path.name.endswith("_test.cpp")
            and f"'{path.relative_to('tests')}'" not in listed] == []

"""What each release stored and offered. Every later version must read and offer all of it.

Each folder tests/fixtures/release-VERSION describes itself, as fixtures/release.py explains.
"""

import json
import os
import sys

import pytest

from fixtures import interface
from fixtures.reading import (FIXTURES, ask, describe_data, describe_records, describe_tree,
                              describe_usage, extract, limited_to, pinned_sums, sha256, unpack)
from support.machine import FSCK, KIB, LOGSTORFS, run, shell, wait_until

RELEASES = sorted(FIXTURES.glob("release-*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def each(record, section):
    """A case for each entry in one section of a record, in every release."""
    return pytest.mark.parametrize("release, name, recorded", [
        pytest.param(release, name, entry, id=f"{release.name}-{name}",
                     marks=[getattr(pytest.mark, need) for need in entry["needs"]]
                     if "needs" in entry else [])
        for release in RELEASES
        for name, entry in json.loads((release / record).read_text())[section].items()])


def expect_at_least(recorded, found):
    assert limited_to(recorded, found) == recorded


def test_no_fixture_is_changed_missing_or_unpinned():
    files = [*FIXTURES.glob("*.tar.gz"), *FIXTURES.glob("release-*/*")]
    assert RELEASES
    assert {str(path.relative_to(FIXTURES)): sha256(path.read_bytes())
            for path in files} == pinned_sums()


@each_release
def test_a_release_is_not_written_twice(machine, release):
    program = machine.folder("cli") / "logstorfs"
    program.write_text(f"#!/bin/sh\necho logstorfs {release.name.removeprefix('release-')}\n")
    program.chmod(0o755)
    refusal = run(sys.executable, FIXTURES / "make", "release", code=1,
                  env={**os.environ, "LOGSTORFS_BUILD": str(machine.root)})
    assert "never written again" in refusal.stderr


@pytest.mark.fuse
@pytest.mark.root
@each("contents.json", "stores")
def test_a_released_store_is_read_whole_and_written_to(machine, release, name, recorded):
    store = unpack(machine, release / name)
    report = json.loads(run(FSCK, "-n", "--verify-data", "--json", store.config).stdout)
    assert report["log_replayed"] == recorded["needs_replay"]
    store.mount("-o", "ro")
    assert describe_tree(store) == recorded["tree"]
    expect_at_least(recorded["records"], describe_records(store))
    store.unmount()

    store.mount()
    expect_at_least(recorded["records"], describe_records(store))
    usage = recorded["usage"]
    wait_until(lambda: limited_to(usage, describe_usage(store)) == usage, 60)
    before = store.snapshot()
    assert int(before.name) > max(old["number"] for old in recorded["records"]["snapshots"])
    data = os.urandom(100 * KIB)
    changed = [store.clone(before, "added"), store.disk]
    for image in changed:
        store.write(KIB, data, image)
    for namespace in store.objects.iterdir():
        (namespace / "added").write_bytes(data)
    run(LOGSTORFS, "segment", "remove", store.folder, recorded["records"]["segments"][-1]["id"])
    for command in ("gc", "compact", "scrub"):
        store.run(command)
    store.check()

    store.mount()
    assert all(store.read(KIB, len(data), image) == data for image in changed)
    assert all((namespace / "added").read_bytes() == data for namespace in store.objects.iterdir())
    assert recorded["tree"]["disk.img"].endswith(describe_data(before))
    touched = {"disk.img", "snapshots/latest",
               *(f"objects/{namespace}" for namespace in os.listdir(store.objects))}
    expect_at_least({path: line for path, line in recorded["tree"].items() if path not in touched},
                    describe_tree(store))


@pytest.mark.fuse
@pytest.mark.root
@each("contents.json", "stores")
def test_fsck_keeps_all_of_a_released_store(machine, release, name, recorded):
    store = unpack(machine, release / name)
    run(FSCK, "-p", store.config)
    assert describe_tree(store.mount()) == recorded["tree"]
    store.check()


@pytest.mark.fuse
@each("contents.json", "streams")
def test_released_streams_are_received_whole(machine, release, name, recorded):
    extract(release / "streams.tar.gz", machine.root)
    store = machine.store().mount()
    image = machine.root / "new.img"
    for stream in recorded:
        for target in (["--verify"], ["--file", image], [store.folder]):
            with open(machine.root / stream["file"], "rb") as source:
                summary = ask("receive", *target, stdin=source)
            expect_at_least(stream["summary"], summary)
        assert describe_data(image) == stream["image"]
        assert describe_data(store.snapshots / str(summary["number"])) == stream["image"]
    store.check()


@each("contents.json", "streams")
def test_a_file_that_a_release_restored_takes_the_next_stream(machine, release, name, recorded):
    extract(release / "streams.tar.gz", machine.root)
    full, incremental = recorded
    assert describe_data(machine.root / "restored.img") == full["image"]
    shell(f"logstorfs receive --file restored.img < {incremental['file']}", cwd=machine.root)
    assert describe_data(machine.root / "restored.img") == incremental["image"]


@each("contents.json", "library")
def test_a_released_program_compiles_and_goes_on_with_its_store(machine, release, name, recorded):
    source = release / f"{name}.cpp.txt"
    program = interface.compile_against_library(source, machine.folder("build"))
    run(program, cwd=machine.folder("new"))
    extract(release / f"{name}.tar.gz", machine.root)
    for word, printed in recorded.items():
        assert run(program, word, cwd=machine.root).stdout == printed


@each_release
def test_help_lists_every_released_command_argument_and_flag(release):
    found = {}
    for program in interface.PROGRAMS:
        found |= interface.describe_commands(program)
    for command, usage in json.loads((release / "interface.json").read_text())["commands"].items():
        assert set(usage["flags"]) <= set(found[command]["flags"]), command
        # No script spells an argument's name, so that may change.
        assert len(usage["arguments"]) <= len(found[command]["arguments"]), command


@each("interface.json", "scenarios")
def test_a_released_scenario_yields_all_that_it_did(machine, release, name, recorded):
    scenario = interface.Scenario(machine, recorded["files"])
    for step in recorded["steps"]:
        facts, messages = scenario.observe(step["run"], step["observe"])
        missing = [fact for fact in step["facts"] if fact not in facts]
        assert not missing, f"{step['run']}\nlacks {missing}\nhas {facts}\n{messages}"

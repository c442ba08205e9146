"""logstorfs and logstorfs-fsck on stores that are not mounted."""

import json
import os
import re
import shutil

import pytest

from support.machine import BUILD, FSCK, GIB, LOGSTORFS, MIB, SOURCE, run


def report(*words):
    return json.loads(run(LOGSTORFS, *words, "--json").stdout)


def stamps(store):
    return [path.stat().st_mtime_ns for path in (store.segment, store.log)]


@pytest.mark.parametrize("command", ["", "create", "mount", "unmount", "status", "snapshot",
                                     "snapshot create", "snapshot list", "snapshot delete",
                                     "rollback"])
def test_every_command_has_help_and_refuses_to_run_bare(command):
    assert "Usage:" in run(LOGSTORFS, *command.split(), "--help").stdout
    assert run(LOGSTORFS, *command.split(), code=2).stdout == ""


@pytest.mark.parametrize("words, complaint", [
    ("snapshto list tree", '"snapshto" is not a command;'),
    ("snapshot rm tree 1", '"rm" is not a command of snapshot;'),
    ("--verison", '"--verison" is not an option;'),
    ("snapshot", "subcommand is required"), ("snapshot list tree more", "not expected: more")])
def test_a_mistyped_command_is_named(words, complaint):
    assert complaint in run(LOGSTORFS, *words.split(), code=2).stderr


def test_create_writes_a_config_and_private_files_and_never_overwrites(machine):
    store = machine.store("my dïsk", size="1.5g", capacity="64m")
    assert store.config.read_text().startswith("#")
    assert [path.stat().st_mode & 0o777 for path in (store.segment, store.log)] == [0o600] * 2
    before = stamps(store)
    assert str(store.log) in run(LOGSTORFS, "create", store.config, code=1).stderr
    status = store.status()
    assert stamps(store) == before
    assert status["state"] == "ok"
    assert status["disk"] == {"size_bytes": 1536 * MIB, "mapped_bytes": 0}
    assert status["store"]["capacity_bytes"] == 64 * MIB
    assert status["store"]["used_bytes"] + status["store"]["free_bytes"] <= 64 * MIB


@pytest.mark.parametrize("flags", [["--capacity", "1m"], ["--size", "2p"], ["--size", "lots"]])
def test_a_create_that_fails_leaves_nothing(machine, flags):
    assert run(LOGSTORFS, "create", machine.root / "a.toml", *flags, code=1).stderr
    assert os.listdir(machine.root) == []


@pytest.mark.parametrize("name", ["small", "medium", "large"])
def test_each_sample_config_makes_a_store(machine, name):
    config = shutil.copy(SOURCE / f"configs/{name}.toml", machine.root)
    run(LOGSTORFS, "create", config)
    run(FSCK, config)


@pytest.mark.parametrize("encoding, end", [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"),
                                           ("utf-16-le", "\n"), ("utf-16-be", "\r")])
def test_a_config_works_however_it_was_saved(machine, encoding, end):
    store = machine.store("déjà")
    store.config.write_bytes(store.config.read_text().replace("\n", end).encode(encoding))
    assert store.status()["store"]["segments"][0]["path"] == str(store.segment)


def test_snapshots_and_rollback_work_without_a_mount(machine):
    config = machine.store().config
    assert run(LOGSTORFS, "snapshot", "create", config, "--label", "base").stdout == "1\n"
    assert report("snapshot", "create", config) == {"number": 2}
    assert run(LOGSTORFS, "rollback", config, "base").stdout == "3\n"
    assert run(LOGSTORFS, "rollback", config, "2", "--discard").stdout == ""
    assert "no snapshot 9" in run(LOGSTORFS, "snapshot", "delete", config, "2", "9", code=1).stderr
    run(LOGSTORFS, "snapshot", "delete", config, "2")
    listed = report("snapshot", "list", config)["snapshots"]
    assert [(each["number"], each["label"], each["parent"]) for each in listed] == [
        (1, "base", None), (3, None, 1)]
    assert "base" in run(LOGSTORFS, "snapshot", "list", config).stdout
    run(FSCK, config)


def test_a_store_grows_through_its_config(machine):
    store = machine.store()
    text = store.config.read_text().replace('max_size = "1g"', 'max_size = "2g"')
    store.config.write_text(text + '[[store.segment]]\nid = 1\npath = "b.pjs"\nmax_size = "1g"\n')
    run(LOGSTORFS, "snapshot", "create", store.config)
    assert store.status()["store"]["capacity_bytes"] == 3 * GIB
    (machine.root / "b.pjs").unlink()
    assert "b.pjs: segment 1 is missing" in run(FSCK, store.config, code=8).stderr


def test_fsck_exit_codes_follow_fsck_8(machine):
    store = machine.store(capacity="1g")
    dump = run(FSCK, "--dump", "structures", store.config).stdout
    block = int(re.search(r"^partition \S+ block=(\S+)", dump, re.MULTILINE)[1], 16)
    first_object_page, twin_distance = block * MIB, MIB // 2

    def damage(offset):
        with open(store.segment, "r+b") as segment:
            segment.seek(offset + 100)
            segment.write(b"rot")

    run(FSCK, "-a", "-f", store.config)
    run(FSCK, "-n", "-y", store.config, code=16)
    run(FSCK, machine.root / "missing.toml", code=8)
    damage(first_object_page)
    before = stamps(store)
    run(FSCK, "-n", store.config, code=4)
    assert stamps(store) == before
    assert json.loads(run(FSCK, "--json", store.config, code=1).stdout)["pages_repaired"] == 1
    run(FSCK, "-n", store.config)
    damage(first_object_page)
    damage(first_object_page + twin_distance)
    assert str(store.segment) in run(FSCK, store.config, code=4).stdout
    assert "lost nothing" in run(FSCK, "-y", store.config, code=1).stdout
    run(FSCK, "-n", store.config)


def test_a_result_that_cannot_be_printed_is_an_error(machine):
    config = machine.store().config
    run("sh", "-c", '"$0" status "$1" >/dev/full', LOGSTORFS, config, code=1)


def test_meson_installs_both_programs(machine):
    run("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", machine.root)
    for name in ("logstorfs", "logstorfs-fsck"):
        (program,) = machine.root.glob(f"**/bin/{name}")
        assert run(program, "--version").stdout.startswith(name)


def test_upgrade_works_mounted_or_not_and_refuses_a_read_only_mount(store):
    store.write(0, b"kept")
    mounted = json.loads(run(LOGSTORFS, "upgrade", store.folder, "--json").stdout)
    assert mounted["added"] == [] and isinstance(mounted["features"], list)
    store.unmount()
    assert "already has every feature" in store.run("upgrade").stdout
    store.mount("-o", "ro")
    assert "read-only" in run(LOGSTORFS, "upgrade", store.folder, code=1).stderr
    assert store.read(0, 4) == b"kept"
    store.check()


@pytest.mark.parametrize("size, expected", [("1.7g", 1825361920), ("0.1k", 4096), ("1001", 1001)])
def test_a_size_with_a_decimal_point_makes_a_disk_of_whole_blocks(machine, size, expected):
    flagged = machine.store("flagged", size=size, capacity="100.3m")
    run(LOGSTORFS, "segment", "add", flagged.config, machine.root / "more.pjs", "20.7m")
    written = machine.root / "written.toml"
    written.write_text(f'log = {{path = "l", size = "16.3m", cache_size = "0.9m"}}\n'
                       f'disk.initial_size = "{size}"\n'
                       f'store = {{cache_size = "20.1m", segment.path = "s"}}\n')
    run(LOGSTORFS, "create", written, "--capacity", "100.3m")
    for config in (flagged.config, written):
        assert report("status", config)["disk"]["size_bytes"] == expected


def test_a_snapshot_that_a_rollback_saved_is_marked_and_warned_of_as_latest(machine):
    store = machine.store()
    run(LOGSTORFS, "snapshot", "create", store.config)
    assert run(LOGSTORFS, "rollback", store.config, "latest").stderr == ""
    assert "snapshot 2, which an earlier rollback saved" in run(
        LOGSTORFS, "rollback", store.config, "latest").stderr
    assert run(LOGSTORFS, "rollback", store.config, 2, "--discard").stderr == ""
    assert [(each["origin"], each["saved_by_rollback"]) for each in store.list_snapshots()] == [
        ("manual", False), ("manual", True), ("manual", True)]
    for flags in ([], ["--tree"]):
        listed = run(LOGSTORFS, "snapshot", "list", store.config, *flags).stdout
        assert listed.count("rollback") == 2


def test_snapshots_are_deleted_by_their_identities(machine):
    store = machine.store()
    for _ in range(3):
        run(LOGSTORFS, "snapshot", "create", store.config)
    first, _, third = (each["identity"] for each in store.list_snapshots())
    assert report("snapshot", "delete", store.config, third, first)["deleted"] == [3, 1]

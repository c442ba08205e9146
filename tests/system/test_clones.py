"""Clones in the mounted tree, comparing images, and the schedule."""

import errno
import json
import os
import time

import pytest

from support.machine import GIB, KIB, LOGSTORFS, MIB, error_of, punch, run, wait_until

pytestmark = pytest.mark.fuse


def test_a_clone_is_a_writable_file_with_snapshots_of_its_own(store):
    store.write(0, b"origin")
    origin = store.snapshot()
    clone = store.clone(origin, "try it")
    assert os.listdir(store.clones) == ["try it.img"]
    store.write(0, b"C", clone)
    os.truncate(clone, 8 * GIB)
    taken = store.snapshot("--image", "try it")
    store.write(0, b"lost", clone)
    run(LOGSTORFS, "rollback", store.folder, taken.name, "--image", "try it.img", "--discard")
    run(LOGSTORFS, "snapshot", "delete", store.folder, origin.name)
    again = store.clone(taken, "again")
    store.stop_daemon()
    store.mount()
    assert [store.read(0, 6, image) for image in (store.disk, clone, again)] == [
        b"origin", b"Crigin", b"Crigin"]
    assert (clone.stat().st_size, clone.stat().st_blocks) == (8 * GIB, 8)
    assert not (store.snapshots / "latest").exists()
    assert store.list_snapshots()[0]["image"] == "clones/try it.img"
    assert "├─○ clones/try it.img" in run(LOGSTORFS, "snapshot", "list", store.folder,
                                          "--tree").stdout
    store.check()
    run(LOGSTORFS, "clone", "delete", store.config, "try it")
    listed = json.loads(run(LOGSTORFS, "clone", "list", store.config, "--json").stdout)["clones"]
    assert [(each["name"], each["parent"]) for each in listed] == [("again", 2)]


def test_mv_renames_a_clone_even_while_it_is_open_and_nothing_else_removes_one(store):
    clone, other = (store.clone(store.snapshot(), name) for name in "ab")
    inode = clone.stat().st_ino
    with open(clone, "r+b", buffering=0) as file:
        run("mv", clone, store.clones / "c.img")
        file.write(b"still mine")
    renamed = store.clones / "c.img"
    assert (store.read(0, 10, renamed), renamed.stat().st_ino) == (b"still mine", inode)
    assert error_of(os.rename, renamed, other) == errno.EEXIST
    assert error_of(os.rename, renamed, store.clones / "c.raw") == errno.EINVAL
    assert error_of(os.rename, renamed, store.disk) == errno.EPERM
    assert error_of(os.unlink, renamed) == errno.EPERM
    assert error_of((store.clones / "new.img").touch) == errno.EPERM
    store.stop_daemon()
    store.mount()
    assert sorted(os.listdir(store.clones)) == ["b.img", "c.img"]


def test_diff_compares_any_two_images_and_sees_what_is_not_yet_committed(store):
    store.write(0, os.urandom(16 * KIB))
    first = store.snapshot("--label", "first")
    store.write(GIB, b"x", store.clone(first, "a"))
    punch(store.disk, 4 * KIB, 8 * KIB)
    store.write(MIB, b"y")

    def diff(*words, where=store.folder, **options):
        return run(LOGSTORFS, "diff", where, *words, **options)

    assert diff("first", "disk.img").stdout == f"4096 8192 hole\n{MIB} 4096 data\n"
    assert diff("snapshots/1", "a").stdout == f"{GIB} 4096 data\n"
    assert json.loads(diff("1", "latest", "--json").stdout)["ranges"] == []
    assert "no snapshot" in diff("1", "nothing", code=1).stderr
    store.unmount()
    report = json.loads(diff("disk.img", "clones/a.img", "--json", where=store.config).stdout)
    assert [each["type"] for each in report["ranges"]] == ["data", "hole", "data"]
    assert report["changed_bytes"] == 16 * KIB


def test_the_schedule_takes_and_thins_snapshots_and_a_dry_run_shows_what_would_go(machine):
    store = machine.store()
    assert "[snapshots]" in run(LOGSTORFS, "snapshot", "prune", store.config, code=1).stderr
    plain = store.config.read_text()
    store.config.write_text(plain + '[snapshots]\nevery = "1s"\nkeep_last = 2\n')
    store.mount().snapshot()

    def numbers():
        return [each["number"] for each in store.list_snapshots()]

    for expected in ([1, 2], [1, 2, 3], [1, 3, 4]):
        store.write(0, b"changed")
        wait_until(lambda: numbers() == expected, 30)
    time.sleep(2.5)
    assert [each["origin"] for each in store.list_snapshots()] == ["manual", "schedule", "schedule"]

    store.config.write_text(plain + "[snapshots]\nkeep_last = 1\n")
    assert run(LOGSTORFS, "snapshot", "prune", store.folder, "--dry-run").stdout == "3\n"
    assert numbers() == [1, 3, 4]
    assert run(LOGSTORFS, "snapshot", "prune", store.folder).stdout == "3\n"
    assert numbers() == [1, 4]

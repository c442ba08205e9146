"""`objects import` and `gc`."""

import json
import os
import pty
import select
import signal
import stat
import subprocess

import pytest

from support.machine import FSCK, KIB, LOGSTORFS, MIB, disk_usage, run, wait_until
from support.trees import assert_same_tree

pytestmark = pytest.mark.fuse


@pytest.fixture
def tree(machine):
    top = machine.folder("tree")
    (top / "folder/empty").mkdir(parents=True)
    for size in (0, 1, 4 * KIB, 16 * KIB, 16 * KIB + 1, 5 * MIB):
        (top / "folder" / str(size)).write_bytes(os.urandom(size))
    with open(top / "sparse", "wb") as file:
        os.pwrite(file.fileno(), b"x", 64 * MIB)
    (top / os.fsdecode(b"\xff\xfe")).write_text("not UTF-8")
    (top / "link").symlink_to("nowhere")
    os.mkfifo(top / "pipe", 0o640)
    os.setxattr(top / "folder/1", "user.note", b"\0\1")
    os.utime(top / "folder", (1, 2))
    return top


def import_tree(target, tree, *options, name="ns", code=0):
    return run(LOGSTORFS, "objects", "import", target, tree, name, *options, code=code)


@pytest.mark.parametrize("mounted", [True, False])
def test_an_import_copies_a_tree_that_can_then_be_changed(store, tree, mounted):
    if not mounted:
        store.unmount()
    target = store.folder if mounted else store.config
    report = json.loads(import_tree(target, tree, "--json").stdout)
    if mounted:
        store.stop_daemon()
    store.mount()
    space = store.objects / "ns"
    assert_same_tree(tree, space)
    assert disk_usage(space / "sparse") == 4 * KIB
    assert report["objects"] == 12 and store.status()["namespaces"] == [report]

    (space / "folder/1").write_text("changed")
    (space / "new").write_text("new")
    run("rm", "-r", space / "folder")
    store.check()


def test_the_system_headers_are_imported_whole(store):
    import_tree(store.folder, "/usr/include")
    assert_same_tree("/usr/include", store.objects / "ns")
    store.check()


def test_an_import_fills_an_empty_namespace_and_refuses_any_other(store, tree):
    space = store.namespace()
    assert os.listdir(space) == []
    import_tree(store.folder, tree)
    assert sorted(os.listdir(space)) == sorted(os.listdir(tree))
    assert stat.S_ISREG((space / "sparse").stat().st_mode)
    assert "not empty" in import_tree(store.folder, tree / "folder", code=1).stderr
    wait_until(lambda: space.stat().st_mtime_ns == tree.stat().st_mtime_ns)
    assert_same_tree(tree, space)


def test_bad_input_to_an_import_is_named_and_leaves_nothing(store, tree, machine):
    for source, name, words in [(machine.root / "missing", "ns", "missing"),
                                (tree / "sparse", "ns", "sparse"),
                                (tree, "a/b", "slash"),
                                (tree, "x" * 256, "255"),
                                (store.objects, "ns", "own mount"),
                                (machine.root, "ns", "own mount")]:
        assert words in import_tree(store.folder, source, name=name, code=1).stderr
    assert os.listdir(store.objects) == []
    store.check()


def test_an_import_that_does_not_fit_leaves_nothing(machine, tree):
    store = machine.store(capacity="64m").mount()
    (tree / "huge").write_bytes(os.urandom(80 * MIB))
    assert "full" in import_tree(store.folder, tree, code=1).stderr
    assert os.listdir(store.objects) == []
    (tree / "huge").unlink()
    import_tree(store.folder, tree)
    assert_same_tree(tree, store.objects / "ns")
    store.check()


@pytest.mark.parametrize("mounted", [True, False])
def test_an_import_shows_progress_and_stops_on_ctrl_c(store, machine, mounted):
    # Zeros become holes, so this is far more to read than the test waits for, and takes no space.
    tree = machine.folder("tree")
    (tree / "0").write_bytes(os.urandom(MIB) + bytes(255 * MIB))
    for number in range(1, 800):
        os.link(tree / "0", tree / str(number))
    if not mounted:
        store.unmount()

    screen, terminal = pty.openpty()
    machine.at_exit(os.close, screen)
    machine.at_exit(os.close, terminal)
    command = machine.start(LOGSTORFS, "objects", "import", store.config, tree, "ns",
                            stdout=subprocess.DEVNULL, stderr=terminal)

    def expect(text):
        shown = b""
        while text not in shown:
            assert select.select([screen], [], [], 60)[0], shown
            shown += os.read(screen, 4096)

    expect(b"importing [")
    command.send_signal(signal.SIGINT)
    expect(b"interrupted")
    assert command.wait(60) == 1
    if not mounted:
        store.mount()
    wait_until(lambda: store.status()["store"]["data_bytes"] == 0, 60)
    assert os.listdir(store.objects) == []
    store.check()


def test_gc_counts_marks_and_sweeps_and_keeps_what_is_reachable(store, tree):
    def collect(*mode):
        return json.loads(run(LOGSTORFS, "gc", store.config, "--json", *mode).stdout)

    store.write(0, b"disk")
    import_tree(store.folder, tree)
    import_tree(store.folder, "/usr/include/linux", name="removed")
    before = collect("--dry-run")
    run("rm", "-r", store.objects / "removed")
    assert collect()["live_objects"] < before["live_objects"] - 500
    store.unmount()
    collect()

    stored = store.segment.read_bytes(), store.log.read_bytes()
    after = collect("--dry-run")
    assert (after["garbage_objects"], after["reclaimed_objects"]) == (0, 0)
    assert (store.segment.read_bytes(), store.log.read_bytes()) == stored
    assert collect("--mark-only")["live_objects"] == after["live_objects"]
    assert collect("--sweep-only")["live_objects"] is None
    assert "live" in run(LOGSTORFS, "gc", store.config, "--dry-run").stdout.lower()
    run(LOGSTORFS, "gc", store.config, "--dry-run", "--mark-only", code=2)

    assert json.loads(run(FSCK, "-n", "--json", store.config).stdout)["namespaces"] == 1
    store.mount()
    assert_same_tree(tree, store.objects / "ns")
    assert store.read(0, 4) == b"disk"

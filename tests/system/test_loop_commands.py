"""attach, detach, `snapshot create --freeze` and browse."""

import os
import signal
from pathlib import Path

import pytest

from support.hangs import wait_until_it_hangs_on
from support.machine import GIB, LOGSTORFS, MIB, is_mounted, run, wait_until

pytestmark = [pytest.mark.fuse, pytest.mark.root]

KINDS = ["ext4", "xfs", "btrfs"]


def about(loop, columns):
    return run("losetup", "-nO", columns, loop).stdout.split()


def devices_on(store):
    files = Path("/sys/block").glob("loop*/loop/backing_file")
    return run("grep", "-slF", f"{store.folder}/", "/dev/null", *files, code=None).stdout.split()


def partitioned(machine, store, table="gpt", sector=4096):
    """Returns the disk's device, which has ext4 in one partition and XFS in the other."""
    run("sfdisk", "-q", "--no-reread", "--no-tell-kernel",
        loop := machine.attach(store.disk, sector=sector), input=f"label: {table}\n,64M\n,512M\n")
    loop.detach()
    wait_until(lambda: not devices_on(store))
    loop = store.attach()
    run("mkfs.ext4", "-q", f"{loop}p1")
    run("mkfs.xfs", "-q", f"{loop}p2")
    return loop


def mounted(machine, store, kind="ext4"):
    loop = store.attach()
    run(f"mkfs.{kind}", "-q", loop)
    return thawed_at_exit(machine, machine.mount(loop))


def thawed_at_exit(machine, folder):
    machine.at_exit(lambda: is_mounted(folder) and run("fsfreeze", "-u", folder, code=None))
    return folder


def is_frozen(folder):
    if run("fsfreeze", "--freeze", folder, code=None).returncode != 0:
        return True
    run("fsfreeze", "--unfreeze", folder)
    return False


def browse(machine, store, snapshot, *options, name="old", code=0):
    folder = machine.unmount_at_exit(machine.folder(name))
    result = run(LOGSTORFS, "browse", store.folder, snapshot.name, folder, *options, code=code)
    return result.stderr if code else folder


def expect_no_scratch_image(store):
    wait_until(lambda: store.status()["clones"]["scratch_count"] == 0)
    assert os.listdir(store.clones) == []


def test_attach_is_direct_and_read_only_for_a_snapshot_and_follows_growth(store):
    snapshot = store.snapshot("--label", "first")
    store.clone(snapshot, "copy")
    disk, old, clone = store.attach(), store.attach("first"), store.attach("copy")
    columns = "DIO,RO,PARTSCAN,LOG-SEC,BACK-FILE"
    assert about(disk, columns) == ["1", "0", "1", "4096", str(store.disk)]
    assert about(old, columns) == ["1", "1", "1", "4096", str(snapshot)]
    assert about(clone, "RO") == ["0"]

    os.truncate(store.disk, 6 * GIB)
    assert run(LOGSTORFS, "attach", store.folder).stdout == f"{disk}\n"
    assert run("blockdev", "--getsize64", disk).stdout == f"{6 * GIB}\n"
    assert f"{clone} is attached" in run(LOGSTORFS, "clone", "delete", store.folder, "copy",
                                         code=1).stderr
    for name in ("../store.pjs", "objects", "nothing"):
        assert "no image" in run(LOGSTORFS, "attach", store.folder, name, code=1).stderr

    run("mv", store.clones / "copy.img", store.clones / "moved.img")
    for loop, words in ((disk, []), (old, ["snapshots/1"]), (clone, ["clones/moved.img"])):
        loop.let_go()
        run(LOGSTORFS, "detach", store.folder, *words)
    assert not devices_on(store)
    assert "not attached" in run(LOGSTORFS, "detach", store.folder, code=1).stderr


def test_detach_leaves_a_mounted_device_alone(machine, store):
    files = mounted(machine, store)
    assert "unmount" in run(LOGSTORFS, "detach", store.folder, code=1).stderr
    run("umount", files)
    assert [Path(each).with_name("autoclear").read_text() for each in devices_on(store)] == ["0\n"]


def test_attach_takes_small_sectors_for_a_filesystem_that_needs_them(machine, store):
    run("mkfs.ext4", "-q", "-b", 1024, store.disk, "16m")
    loop = store.attach()
    assert about(loop, "DIO,LOG-SEC") == ["1", "512"]
    machine.mount(loop)


@pytest.mark.parametrize("table, sector", [("gpt", 4096), ("gpt", 512), ("dos", 4096),
                                           ("dos", 512)])
def test_partitions_are_found_frozen_and_browsed(machine, store, table, sector):
    loop = partitioned(machine, store, table, sector)
    assert about(loop, "LOG-SEC") == [str(sector)]
    folders = [thawed_at_exit(machine, machine.mount(f"{loop}p{n}", f"part{n}")) for n in (1, 2)]
    for folder in folders:
        (folder / "unsynced").write_text(folder.name)
    snapshot = store.snapshot("--freeze")
    assert not any(map(is_frozen, folders))
    with open(folders[1] / "unsynced"):
        run("umount", "--lazy", folders[1])
        assert "p2: is in use" in run(LOGSTORFS, "snapshot", "create", store.folder, "--freeze",
                                      code=1).stderr

    assert "ext4 in partition 1, xfs in partition 2" in browse(machine, store, snapshot, code=1)
    for number in (1, 2):
        old = browse(machine, store, snapshot, "--partition", number)
        assert (old / "unsynced").read_text() == f"part{number}"
        run("umount", old)
    expect_no_scratch_image(store)


@pytest.mark.parametrize("kind", KINDS)
def test_a_frozen_snapshot_has_all_that_was_written_and_says_so(machine, store, kind):
    files = mounted(machine, store, kind)
    machine.mount(files, "bound", "bind")
    data = os.urandom(3 * MIB)
    (files / "unsynced").write_bytes(data)
    plain, frozen = store.snapshot(), store.snapshot("--freeze")
    assert not is_frozen(files)
    assert [each["frozen"] for each in store.list_snapshots()] == [False, True]
    rows = run(LOGSTORFS, "snapshot", "list", store.folder).stdout.splitlines()
    assert " no " in rows[int(plain.name)] and " yes " in rows[int(frozen.name)]
    assert (browse(machine, store, frozen) / "unsynced").read_bytes() == data


def test_a_freeze_ends_when_the_snapshot_fails_but_anothers_is_left_alone(machine, store):
    assert "nothing was frozen" in run(LOGSTORFS, "snapshot", "create", store.folder, "--freeze",
                                       "--label", "taken").stderr
    files = mounted(machine, store)
    command = [LOGSTORFS, "snapshot", "create", store.folder, "--freeze"]
    assert "already" in run(*command, "--label", "taken", code=1).stderr
    assert not is_frozen(files)
    run("fsfreeze", "--freeze", files)
    assert "frozen already" in run(*command, code=1).stderr
    run("fsfreeze", "--unfreeze", files)
    machine.mount("none", "files", kind="tmpfs")
    assert "covered" in run(*command, code=1).stderr
    assert [each["frozen"] for each in store.list_snapshots()] == [False]


@pytest.mark.parametrize("victim", ["command", "guard"])
def test_a_freeze_ends_when_either_process_is_killed(machine, victim):
    host = thawed_at_exit(machine, machine.filesystem("ext4", 512 * MIB))
    store = machine.store(size="256m", capacity="256m", on=host).mount()
    files = mounted(machine, store)
    run("mount", "-o", "remount,ro", files)  # So that freezing it needs nothing of the store.
    run("sync", store.disk)
    run("fsfreeze", "--freeze", host)  # The snapshot cannot finish.
    machine.at_exit(run, "fsfreeze", "--unfreeze", host, code=None)
    command = machine.start(LOGSTORFS, "snapshot", "create", store.folder, "--freeze",
                            start_new_session=True)
    wait_until_it_hangs_on(store.pid, host)
    assert is_frozen(files)
    guard = int(Path(f"/proc/{command.pid}/task/{command.pid}/children").read_text())
    assert "logstorfs" not in Path(f"/proc/{guard}/cmdline").read_text()
    if victim == "command":
        os.killpg(command.pid, signal.SIGKILL)
        wait_until(lambda: not is_frozen(files))
    else:
        os.kill(guard, signal.SIGKILL)
    run("fsfreeze", "--unfreeze", host)
    assert command.wait(30) != 0
    assert not is_frozen(files)
    wait_until(store.list_snapshots)
    assert [each["frozen"] for each in store.list_snapshots()] == [False]


@pytest.mark.parametrize("kind", KINDS)
def test_browse_replays_the_journal_beside_the_live_filesystem(machine, store, kind):
    files = mounted(machine, store, kind)
    with open(files / "journalled", "w") as file:
        file.write("old")
        file.flush()
        os.fsync(file.fileno())
    snapshot = store.snapshot()
    (files / "journalled").write_text("new")
    old, twin = (browse(machine, store, snapshot, name=name) for name in ("old", "twin"))
    assert [(each / "journalled").read_text() for each in (old, twin, files)] == [
        "old", "old", "new"]
    assert "Read-only" in run("touch", old / "file", code=1).stderr
    assert store.status()["clones"] == {"count": 0, "scratch_count": 2}
    run("umount", old, twin)
    expect_no_scratch_image(store)
    assert len(devices_on(store)) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_browse_does_without_the_journal_in_a_read_only_store(machine, store, kind):
    loop = store.attach()
    run(f"mkfs.{kind}", "-q", loop)
    files = thawed_at_exit(machine, machine.mount(loop))
    (files / "file").write_text("kept")
    snapshot = store.snapshot("--freeze")
    run("umount", files)
    loop.detach()
    store.unmount()
    store.mount("-o", "ro")
    assert (browse(machine, store, snapshot) / "file").read_text() == "kept"


def test_a_browse_that_fails_or_meets_a_crash_leaves_no_clone(machine, store):
    assert "no filesystem" in browse(machine, store, store.snapshot(), code=1)
    expect_no_scratch_image(store)
    run("mkfs.ext4", "-q", store.disk)
    old = browse(machine, store, store.snapshot())
    store.stop_daemon()
    run("umount", old)
    store.mount()
    expect_no_scratch_image(store)
    wait_until(lambda: store.status()["snapshots"]["hidden_count"] == 0)
    store.check()


def attached_by_another_path(machine, store, way):
    if way == "another namespace":
        alias = machine.folder("alias")
        return machine.hold(run("unshare", "--mount", "sh", "-ec", f"""
            mount --bind {store.folder} {alias}
            losetup --find --show --sector-size 4096 {alias}/disk.img""").stdout.strip())
    if way == "file bind mount":
        (alias := machine.root / "alias").touch()
        run("mount", "--bind", store.disk, machine.unmount_at_exit(alias))
        return machine.attach(alias)
    alias = machine.mount(store.folder, "alias", "bind")
    loop = machine.attach(alias / "disk.img")
    if way == "unmounted bind mount":
        run("umount", "--lazy", alias)
    return loop


@pytest.mark.parametrize("way", ["bind mount", "file bind mount", "unmounted bind mount",
                                 "another namespace"])
def test_a_device_is_found_whichever_path_it_was_attached_by(machine, store, way):
    store.clone(store.snapshot(), "other")
    other = store.attach("other")
    loop = attached_by_another_path(machine, store, way)
    assert run(LOGSTORFS, "attach", store.folder).stdout == f"{loop}\n" != f"{other}\n"
    assert f"{loop} is attached" in run(LOGSTORFS, "rollback", store.folder, "1", code=1).stderr
    run("mkfs.ext4", "-q", loop)
    files = thawed_at_exit(machine, machine.mount(loop))
    store.snapshot("--freeze")
    assert store.list_snapshots()[-1]["frozen"]
    assert f"{loop}: is in use" in run(LOGSTORFS, "detach", store.folder, code=1).stderr
    assert "in the store itself" in run(LOGSTORFS, "segment", "add", store.folder, files / "more",
                                        code=1).stderr


def test_a_recursive_unmount_finds_a_device_whose_path_is_gone(machine, store):
    loop = attached_by_another_path(machine, store, "unmounted bind mount")
    run("mkfs.ext4", "-q", loop)
    files = machine.mount(loop)
    loop.let_go()
    machine.at_exit(run, LOGSTORFS, "unmount", "-R", store.folder, code=None)
    run(LOGSTORFS, "unmount", "-R", store.folder)
    assert not is_mounted(files) and not is_mounted(store.folder)


def test_the_same_path_in_another_namespace_is_another_file(machine, store):
    theirs = machine.hold(run("unshare", "--mount", "sh", "-ec", f"""
        mount -t tmpfs none {store.folder} && truncate --size 1m {store.disk}
        losetup --find --show {store.disk}""").stdout.strip())
    assert "not attached" in run(LOGSTORFS, "detach", store.folder, code=1).stderr
    assert store.attach().device != theirs.device


@pytest.mark.alone  # Other tests' commands would wait for the stopped daemon too.
def test_a_device_whose_file_hangs_holds_up_no_other_store(machine, store):
    hung = machine.store("hung").mount()
    theirs, ours = hung.attach(), store.attach()
    signal.pidfd_send_signal(hung.daemon, signal.SIGSTOP)
    machine.at_exit(signal.pidfd_send_signal, hung.daemon, signal.SIGCONT)
    again = run(LOGSTORFS, "attach", store.folder, timeout=60)
    assert again.stdout == f"{ours}\n" and f"{theirs} does not say" in again.stderr


def test_a_recursive_unmount_that_fails_says_what_it_has_done(machine, store):
    store.clone(store.snapshot(), "trial")
    busy, clone = mounted(machine, store), store.attach("trial")
    run("mkfs.ext4", "-q", clone)
    idle = machine.mount(clone, "idle")
    with open(busy / "open", "w"):
        first, second = (run(LOGSTORFS, "unmount", "-R", store.folder, code=1).stderr for _ in "12")
    assert f"{busy}: cannot unmount" in first and f"unmounted {idle}; the store is still" in first
    assert "Nothing was unmounted or detached" in second


def test_root_is_told_how_to_enter_a_user_s_mount(machine):
    assert "`user_allow_other` to /etc/fuse.conf" in machine.run_as_owner("""
        mount --bind /dev/null /etc/fuse.conf
        user logstorfs mount store.toml tree
        logstorfs attach tree 2>&1 || true
        user logstorfs unmount tree
    """)

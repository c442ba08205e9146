"""A signal to the daemon, as a reboot sends it, while filesystems are mounted from its images."""

import contextlib
import mmap
import os
import signal
import subprocess
from pathlib import Path

import pytest

from support.machine import LOGSTORFS, MIB, is_mounted, run, wait_until
from support.task_limit import TaskLimit

pytestmark = [pytest.mark.fuse, pytest.mark.root]

LETTER = os.urandom(MIB)


@pytest.fixture
def store(machine):
    return machine.store(size="1g").mount_in_foreground()


def with_letter(machine, device, name="files", kind="ext4"):
    """Mounts a new filesystem, and saves a file on it without syncing."""
    run(f"mkfs.{kind}", "-q", device)
    files = machine.mount(device, name)
    (files / "letter").write_bytes(LETTER)
    return files


def stop(store, how=signal.SIGTERM):
    store.process.send_signal(how)
    assert store.process.wait(60) == 0, store.logged()


def remounted(machine, store, image="disk.img", partition=""):
    """Mounts a filesystem of the store again, as after the reboot."""
    if not is_mounted(store.folder):
        assert "recovered" not in store.mount().messages
    return machine.mount(f"{store.attach(image)}{partition}", f"again-{image}{partition}")


def expect_letter(files):
    assert (files / "letter").read_bytes() == LETTER


@pytest.mark.parametrize("kind, how", [("ext4", signal.SIGTERM), ("xfs", signal.SIGINT),
                                       ("btrfs", signal.SIGHUP)])
def test_a_filesystem_is_synced_and_unmounted(machine, kind, how):
    store = machine.store(size="1g").mount_in_foreground("env", "--default-signal")
    files = with_letter(machine, store.attach(), kind=kind)
    stop(store, how)
    assert not is_mounted(files) and f"{files}: unmounted" in store.logged()
    expect_letter(remounted(machine, store))


def test_so_are_partitions_clones_bind_mounts_and_frozen_ones_but_no_others(machine, store):
    clone = store.clone(store.snapshot(), "trial")
    run("sfdisk", "-q", store.disk, input=",64M\n,64M\n")
    disk = store.attach()
    first = with_letter(machine, f"{disk}p1", "first")
    (first / "inner").mkdir()
    inner = with_letter(machine, f"{disk}p2", "first/inner")
    bound = machine.mount(inner, "bound", "bind")
    alias = machine.mount(store.folder, "alias", "bind")
    frozen = with_letter(machine, machine.attach(alias / "clones" / clone.name), "frozen")
    run("fsfreeze", "--freeze", frozen)
    machine.at_exit(lambda: is_mounted(frozen) and run("fsfreeze", "-u", frozen, code=None))
    unrelated = machine.filesystem("ext4", 16 * MIB)
    stop(store)
    assert not any(map(is_mounted, (first, inner, bound, frozen))) and is_mounted(unrelated)
    assert "is in use" not in store.logged()
    for image, partition in (("disk.img", "p1"), ("trial", "")):
        expect_letter(remounted(machine, store, image, partition))
    device = run(LOGSTORFS, "attach", store.folder).stdout.strip()
    expect_letter(machine.mount(f"{device}p2", "second"))


def test_a_filesystem_in_a_file_on_the_disk_is_synced_first(machine, store):
    outer = with_letter(machine, store.attach(), "outer")
    run("truncate", "--size", "32m", outer / "nested.img")
    inner = with_letter(machine, machine.attach(outer / "nested.img", direct=False), "inner")
    stop(store)
    assert not is_mounted(inner)
    expect_letter(machine.mount(machine.attach(remounted(machine, store) / "nested.img"), "again"))


@pytest.mark.parametrize("kind", ["ext4", "xfs"])
def test_a_busy_filesystem_keeps_what_is_saved_meanwhile_and_then_refuses_writes(machine, store,
                                                                                 kind):
    files = with_letter(machine, store.attach(), kind=kind)
    idle = machine.mount(files, "idle", "bind")
    with open(files / "late", "wb", buffering=0) as late:
        store.process.terminate()
        wait_until(lambda: not is_mounted(idle), 30)
        late.write(b"saved on SIGTERM")
        assert store.process.wait(60) == 0
        pytest.raises(OSError, late.write, b"too late")
    assert f"{files}: cannot be unmounted; it was synced" in store.logged()
    run("umount", files)
    again = remounted(machine, store)
    expect_letter(again)
    assert (again / "late").read_bytes() == b"saved on SIGTERM"


def test_a_filesystem_in_another_mount_namespace_is_unmounted_there(machine, store):
    loop, files = store.attach(), machine.folder("files")
    run("mkfs.ext4", "-q", loop)
    (machine.root / "letter").write_bytes(LETTER)
    container = machine.start("unshare", "--mount", "sh", "-ec", f"""
        mount {loop} {files} && cp {machine.root}/letter {files}
        mount -t tmpfs none /proc && echo ready && exec sleep 300""", stdout=subprocess.PIPE)
    assert container.stdout.readline() == b"ready\n"
    stop(store)
    assert f" {files} " not in Path(f"/proc/{container.pid}/mountinfo").read_text()
    expect_letter(remounted(machine, store))


@pytest.mark.alone  # It syncs every filesystem.
def test_filesystems_that_are_covered_or_lazily_unmounted_are_synced(machine, store):
    store.clone(store.snapshot(), "trial")
    covered = with_letter(machine, store.attach(), "covered")
    machine.mount("none", "covered", kind="tmpfs")
    lazy = with_letter(machine, store.attach("trial"), "lazy")
    with open(lazy / "letter", "rb"):
        run("umount", "--lazy", lazy)
        stop(store)
    assert "tmpfs" in run("findmnt", covered).stdout
    for image in ("disk.img", "trial"):
        expect_letter(remounted(machine, store, image))


@pytest.mark.alone  # It syncs every filesystem.
def test_an_ordinary_user_s_daemon_syncs_what_root_has_mounted(machine):
    assert machine.run_as_owner("""
        echo user_allow_other > fuse.conf && mount --bind fuse.conf /etc/fuse.conf
        user logstorfs mount store.toml tree
        truncate --size 64m tree/disk.img && mkfs.ext4 -q tree/disk.img && mkdir files
        mount -o loop tree/disk.img files && chmod 700 files && echo saved > files/letter
        kill "$(logstorfs status tree --json | jq .daemon.pid)"
        flock --timeout 60 store.pjs true && umount files
        user logstorfs mount store.toml tree
        mount -o loop tree/disk.img files && cat files/letter
        logstorfs unmount -R tree
    """) == "saved\n"


def test_what_was_written_to_a_mapped_object_is_kept(store):
    with open(store.namespace() / "file", "w+b") as file:
        file.truncate(MIB)
        mapping = mmap.mmap(file.fileno(), MIB)
    with mapping:
        mapping[:] = LETTER
        stop(store)
    assert (store.mount().objects / "ns/file").read_bytes() == LETTER


def test_what_was_written_to_a_device_s_cache_is_kept(store):
    with open(store.attach().device, "r+b", buffering=0) as device:
        device.write(LETTER)
        stop(store)
    assert store.mount().read(0, MIB) == LETTER


def test_the_helper_starts_even_at_a_limit_on_threads_and_processes(machine):
    limit = TaskLimit(machine)
    store = machine.store(size="1g").mount_in_foreground(*limit.launcher)
    files = with_letter(machine, store.attach())
    limit.allow_no_more()
    assert "cannot start a thread" in run(LOGSTORFS, "status", store.folder, code=1).stderr
    stop(store)
    assert not is_mounted(files)
    expect_letter(remounted(machine, store))


@pytest.fixture
def helper(machine, store):
    """The process id of a helper that is waiting for a busy filesystem."""
    files = with_letter(machine, store.attach())
    idle = machine.mount(files, "idle", "bind")
    with open(files / "letter", "rb"):
        store.process.terminate()
        wait_until(lambda: not is_mounted(idle), 30)
        yield int(Path(f"/proc/{store.pid}/task/{store.pid}/children").read_text())


def has_ended(pid):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return "State:\tZ" in Path(f"/proc/{pid}/status").read_text()
    return True


def test_the_helper_holds_nothing_of_the_store_and_ends_with_the_daemon(machine, store, helper):
    os.kill(helper, signal.SIGSTOP)
    held = run("ls", "-l", f"/proc/{helper}/fd").stdout
    assert "socket" in held and not any(name in held for name in ("/dev/fuse", ".pjs", ".pjl"))
    store.stop_daemon()
    wait_until(lambda: has_ended(helper))
    store.mount()
    expect_letter(remounted(machine, store))


def test_the_daemon_outlasts_more_signals_and_gives_up_on_a_helper_that_hangs(store, helper):
    for process in (helper, store.pid):
        os.kill(process, signal.SIGTERM)
    os.kill(helper, signal.SIGSTOP)
    (store.namespace() / "file").write_text("served meanwhile")
    assert store.process.wait(60) == 0
    assert "gave up syncing and unmounting" in store.logged() and has_ended(helper)
    assert (store.mount().objects / "ns/file").read_text() == "served meanwhile"

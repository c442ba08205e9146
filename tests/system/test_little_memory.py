"""A daemon that shares a small memory cgroup with those who write to its disk."""

import contextlib
import re
import signal
import subprocess
from pathlib import Path

import pytest

from support.cgroups import MemoryLimit
from support.hangs import start_hanging_import
from support.machine import FSCK, GIB, MIB, run, wait_until

pytestmark = [pytest.mark.fuse, pytest.mark.root]

UNBOUNDED = (100, 0)  # A device's max_ratio and strict_limit.


def describe_stall(daemon):
    """Where its threads are in the kernel, for the message of a failure."""
    stacks = (path.read_text() for path in Path(f"/proc/{daemon}/task").glob("*/stack"))
    return "\n".join(" < ".join(re.findall(r"([\w.]+)\+0x", stack)) for stack in stacks)


@pytest.mark.timeout(900)
@pytest.mark.parametrize("direct", [True, False], ids=["direct", "buffered"])
def test_ext4_on_loop_writes_two_gibibytes_within_256_mebibytes_of_memory(machine, direct):
    limit = MemoryLimit(machine, 256 * MIB)
    store = machine.store(capacity="4g").mount_in_foreground(*limit.launcher)
    assert limit.members() == [store.pid]
    loop = machine.attach(store.disk, direct)
    run("mkfs.ext4", "-q", loop)
    files = machine.mount(loop)
    mappings = Path(f"/proc/{store.pid}/maps")
    at_first = mappings.read_text()
    writing = machine.start(*limit.launcher, "fio", "--name=write", "--thread",
                            f"--filename={files}/file", "--size=2g", "--bs=1m", "--rw=write",
                            "--end_fsync=1", "--verify=crc32c", "--verify_state_save=0")
    # A daemon that waits for its own write-back cannot be killed. This fails its requests.
    machine.at_exit(run, "umount", "--force", "--no-canonicalize", store.folder, code=None)
    # The host's disk decides how long it takes. A hang is a minute in which nothing moves.
    while writing.poll() is None:
        moved = loop.bytes_moved()
        with contextlib.suppress(subprocess.TimeoutExpired):
            writing.wait(60)
        assert writing.poll() is not None or loop.bytes_moved() > moved, describe_stall(store.pid)
    assert writing.returncode == 0
    # A new or split mapping takes kernel memory, which only now and then ends in that hang.
    assert mappings.read_text() == at_first or not store.status()["daemon"]["direct_io"]
    assert limit.was_reached()
    assert limit.kills() == 0
    run("umount", files)
    run("e2fsck", "-fn", loop)
    loop.detach()
    assert store.status()["disk"]["mapped_bytes"] >= 2 * GIB
    store.unmount()
    run(FSCK, "-n", store.config)


class SpareLoop:
    """A free loop device. The kernel keeps the bound for its number, whatever is attached.
    Its tests must run alone, or another test could take the number while it is detached."""

    def __init__(self, machine):
        self.machine = machine
        self.unrelated = machine.root / "unrelated.img"
        run("truncate", "--size", "1m", self.unrelated)
        self.loop = machine.attach(self.unrelated)
        self.folder = Path("/sys/block", Path(self.loop.device).name)
        if not (self.folder / "bdi/max_bytes").exists():
            pytest.skip("it takes Linux 6.2")
        self.set(*UNBOUNDED)
        machine.at_exit(self.set, *UNBOUNDED)

    def move_to(self, image):
        self.loop.detach()
        wait_until(lambda: not (self.folder / "loop").exists())
        run("losetup", self.loop.device, image)
        self.loop = self.machine.hold(self.loop.device)
        return self

    def number(self, name):
        return int((self.folder / "bdi" / name).read_text())

    def set(self, percent, strict):
        (self.folder / "bdi/max_ratio").write_text(str(percent))
        (self.folder / "bdi/strict_limit").write_text(str(strict))

    def get(self):
        return self.number("max_ratio"), self.number("strict_limit")

    def wait_for_bound(self):
        wait_until(lambda: self.number("strict_limit") == 1)


@pytest.fixture
def limit(machine):
    limit = MemoryLimit(machine, 256 * MIB)
    if not limit.is_v1:
        pytest.skip("a cgroup of version 2 bounds dirty memory by itself")
    return limit


@pytest.fixture
def limited_store(machine, limit):
    return machine.store().mount_in_foreground(*limit.launcher)


@pytest.mark.parametrize("ending", ["detach", "stop the daemon"])
@pytest.mark.alone
def test_a_loop_device_has_little_dirty_memory_for_as_long_as_it_is_on_the_store(
        machine, limited_store, ending):
    other, ours = SpareLoop(machine), SpareLoop(machine)
    ours.move_to(limited_store.disk).wait_for_bound()
    assert 8 * MIB < ours.number("max_bytes") < 32 * MIB
    assert other.get() == UNBOUNDED
    if ending == "detach":
        ours.move_to(ours.unrelated)
    else:
        limited_store.stop_daemon(signal.SIGTERM)
    wait_until(lambda: ours.get() == UNBOUNDED)


@pytest.mark.alone
def test_a_bound_that_someone_else_has_set_is_left_alone(machine, limited_store):
    theirs, later = SpareLoop(machine), SpareLoop(machine)
    theirs.set(7, strict=0)
    theirs.move_to(limited_store.disk)
    later.move_to(limited_store.disk).wait_for_bound()
    limited_store.stop_daemon(signal.SIGTERM)
    assert theirs.get() == (7, 0)


@pytest.mark.alone
def test_a_bound_outlasts_a_lazy_unmount(machine, limited_store):
    staying, leaving = SpareLoop(machine), SpareLoop(machine)
    for each in (staying, leaving):
        each.move_to(limited_store.disk).wait_for_bound()
    run("umount", "--lazy", limited_store.folder)
    leaving.move_to(leaving.unrelated)
    wait_until(lambda: leaving.get() == UNBOUNDED)
    assert staying.number("strict_limit") == 1


@pytest.mark.alone
def test_a_daemon_that_gives_up_on_a_hanging_import_lifts_its_bound(machine, limited_store):
    ours = SpareLoop(machine).move_to(limited_store.disk)
    ours.wait_for_bound()
    start_hanging_import(machine, limited_store)
    limited_store.stop_daemon(signal.SIGTERM)
    assert "did not stop" in limited_store.logged()
    assert ours.get() == UNBOUNDED


def test_a_daemon_that_may_set_no_bound_says_so(machine, limit):
    assert "may stall at its memory limit" in machine.run_as_owner(f"""
        echo $$ > {limit.folder}/cgroup.procs
        user logstorfs mount store.toml tree 2>&1
        user logstorfs unmount tree
    """)

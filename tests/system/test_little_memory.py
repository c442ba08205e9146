"""A daemon that shares a small memory cgroup with those who write to its disk."""

import contextlib
import re
import signal
import subprocess
from pathlib import Path

import pytest

from support.cgroups import MemoryLimit
from support.machine import FSCK, GIB, MIB, run, wait_until

pytestmark = [pytest.mark.fuse, pytest.mark.root]


def describe_stall(daemon):
    """Where its threads are in the kernel, but for those that wait for each other."""
    stacks = (path.read_text() for path in Path(f"/proc/{daemon}/task").glob("*/stack"))
    return "\n".join(" < ".join(re.findall(r"([\w.]+)\+0x", stack))
                     for stack in stacks if "futex" not in stack)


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


class DirtyBound:
    """The kernel keeps it for a loop device's number, whatever is attached."""

    def __init__(self, machine, loop):
        self.folder = Path("/sys/block", Path(loop.device).name, "bdi")
        if not (self.folder / "max_bytes").exists():
            pytest.skip("it takes Linux 6.2")
        machine.at_exit(self.set, 100, strict=0)

    def number(self, name):
        return int((self.folder / name).read_text())

    def set(self, percent, strict):
        (self.folder / "max_ratio").write_text(str(percent))
        (self.folder / "strict_limit").write_text(str(strict))

    def get(self):
        return self.number("max_ratio"), self.number("strict_limit")


@pytest.fixture
def limited_store(machine):
    limit = MemoryLimit(machine, 256 * MIB)
    if not limit.is_v1:
        pytest.skip("a cgroup of version 2 bounds dirty memory by itself")
    return machine.store().mount_in_foreground(*limit.launcher)


@pytest.mark.parametrize("ending", ["detach", "stop the daemon"])
def test_a_loop_device_has_little_dirty_memory_for_as_long_as_it_is_on_the_store(
        machine, limited_store, ending):
    unrelated = machine.root / "unrelated.img"
    run("truncate", "--size", "1m", unrelated)
    other = DirtyBound(machine, machine.attach(unrelated))
    loop = machine.attach(limited_store.disk)
    bound = DirtyBound(machine, loop)
    wait_until(lambda: bound.number("strict_limit") == 1)
    assert 8 * MIB < bound.number("max_bytes") < 32 * MIB
    assert other.get() == (100, 0)
    loop.detach() if ending == "detach" else limited_store.stop_daemon(signal.SIGTERM)
    wait_until(lambda: bound.get() == (100, 0))


def test_a_bound_that_someone_else_has_set_is_left_alone(machine, limited_store):
    unrelated = machine.root / "unrelated.img"
    run("truncate", "--size", "1m", unrelated)
    loop = machine.attach(unrelated)
    theirs = DirtyBound(machine, loop)
    theirs.set(7, strict=0)
    loop.detach()
    wait_until(lambda: not (theirs.folder.parent / "loop").exists())
    assert machine.attach(limited_store.disk).device == loop.device
    later = DirtyBound(machine, machine.attach(limited_store.disk))
    wait_until(lambda: later.number("strict_limit") == 1)
    limited_store.stop_daemon(signal.SIGTERM)
    assert theirs.get() == (7, 0)

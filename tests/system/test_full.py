"""A store that has no room, in itself or on its host, and a store that has nothing to do."""

import errno
import os
import time
from pathlib import Path

import pytest

from support.machine import GIB, LOGSTORFS, MIB, error_of, run, use_up, wait_until
from support.writers import KINDS, Writer

pytestmark = pytest.mark.fuse

HOSTS = [pytest.param(kind, marks=pytest.mark.root) for kind in ("tmpfs", "ext4")]
LIMITS = ["store", *HOSTS]


def cramped_store(machine, limit, name="store"):
    """A store with room for about 50 MiB, and the file that fills its host if that is the limit."""
    if limit == "store":
        return machine.store(name, capacity="64m"), None
    host = machine.filesystem(limit, 192 * MIB, f"{name}-host")
    return machine.store(name, on=host), use_up(host, leave=50 * MIB)


def top_up(writer, filler):
    """Leaves not one block, for the store or anyone else."""
    writer.fill()
    if filler:
        use_up(filler.parent)
    status = writer.store.status()
    assert status["state"] == "full"
    assert status["warnings"]
    assert ("filesystem is full" if filler else "store is full") in status["reason"]


def await_room(store):
    wait_until(lambda: store.state() == "ok", 30)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("limit", LIMITS)
def test_a_full_store_restarts_with_all_its_data_and_resumes_once_some_is_freed(
        machine, limit, kind):
    store, filler = cramped_store(machine, limit)
    writer = Writer(store.mount(), kind)
    top_up(writer, filler)
    writer.sync()
    store.stop_daemon()
    if filler:
        use_up(filler.parent)
    assert "recovered" in store.mount().messages
    writer.verify()
    top_up(writer, filler)

    store.check()
    if filler:
        use_up(filler.parent)
        assert store.state() == "full"
    store.mount()
    top_up(writer, filler)
    writer.free(20 * MIB)
    await_room(store)
    writer.write(8 * MIB)
    writer.verify()
    store.check()


@pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])
@pytest.mark.parametrize("cure", ["snapshot delete", "rollback"])
@pytest.mark.parametrize("limit", LIMITS)
def test_a_command_makes_room_in_a_full_store(machine, limit, cure, mounted):
    store, filler = cramped_store(machine, limit)
    writer = Writer(store.mount(), "image")
    writer.write(20 * MIB)
    store.snapshot()
    kept = writer.end
    if cure == "snapshot delete":
        writer.free(16 * MIB)
    top_up(writer, filler)
    if not mounted:
        store.unmount()
        if filler:
            use_up(filler.parent)
    if cure == "rollback":
        run(LOGSTORFS, "rollback", store.config, "1", "--discard")
        writer.end = kept
    else:
        run(LOGSTORFS, "snapshot", "delete", store.config, "1")
    await_room(store)
    if not mounted:
        store.mount()
    writer.write(8 * MIB)
    writer.verify()
    store.check()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("host", HOSTS)
def test_the_state_is_ok_as_soon_as_the_host_has_room_again(machine, host, kind):
    store, filler = cramped_store(machine, host)
    writer = Writer(store.mount(), kind)
    top_up(writer, filler)
    filler.unlink()
    run("sync", "--file-system", filler.parent)
    assert store.state() == "ok"
    writer.write(16 * MIB)
    writer.verify()
    store.check()


def test_a_limit_of_one_file_does_not_make_the_store_full(store):
    space = store.namespace()
    with pytest.raises(OSError) as refusal:
        for number in range(100):
            os.setxattr(space, f"user.{number}", bytes(60_000))
    assert refusal.value.errno == errno.ENOSPC
    assert store.state() == "ok"


@pytest.mark.parametrize("kind", KINDS)
def test_it_warns_from_four_fifths_and_logs_each_turn_once(machine, kind):
    store = machine.store(capacity="64m").mount_in_foreground()
    writer = Writer(store, kind)

    def share():
        status = store.status()
        used, free = status["store"]["used_bytes"], status["store"]["free_bytes"]
        assert bool(status["warnings"]) == (used * 5 >= (used + free) * 4)
        assert status["state"] == "ok"
        return used / (used + free)

    while share() < 0.83:
        writer.write(MIB)
        writer.sync()
    assert "% of the store is used" in store.run("status").stdout
    wait_until(lambda: "% of the store is used" in store.logged())
    for _ in range(3):
        writer.fill()
        time.sleep(0.6)
    wait_until(lambda: "the state is now full" in store.logged())
    assert len(store.logged().splitlines()) == 2, store.logged()

    writer.free(28 * MIB)
    wait_until(lambda: store.status()["warnings"] == [], 30)


@pytest.mark.root
def test_it_warns_of_a_host_that_cannot_hold_what_a_segment_may_need(machine):
    host = machine.filesystem("tmpfs", 256 * MIB)
    store = machine.store(capacity="128m", on=host).mount_in_foreground()
    assert store.status()["warnings"] == []
    filler = use_up(host, leave=32 * MIB)
    [warning] = store.status()["warnings"]
    assert f"{store.segment}: its filesystem has 32.0 MiB left" in warning
    assert store.state() == "ok"
    store.write(0, b"use")
    wait_until(lambda: "its filesystem has" in store.logged())
    filler.unlink()
    assert store.status()["warnings"] == []


def activity_of(store):
    """All that the kernel has counted for the daemon: CPU time, wake-ups, and I/O."""
    process = Path(f"/proc/{store.pid}")
    switches = [line for task in sorted(process.glob("task/*/status"))
                for line in task.read_text().splitlines() if "ctxt_switches" in line]
    ticks = (process / "stat").read_text().rpartition(")")[2].split()[11:13]
    return ticks, switches, (process / "io").read_text()


@pytest.mark.root
def test_an_idle_store_never_wakes_and_writes_nothing_whether_full_or_not(machine):
    stores = [machine.store("unused").mount(), machine.store("used").mount()]
    for kind in KINDS:
        writer = Writer(stores[1], kind)
        writer.write(8 * MIB)
        stores[1].snapshot()
        writer.free(4 * MIB)
    run(LOGSTORFS, "snapshot", "delete", stores[1].folder, "1")
    for limit in ("store", "tmpfs"):
        for kind in ("image", "small files"):
            store, filler = cramped_store(machine, limit, f"{limit} {kind}")
            top_up(Writer(store.mount(), kind), filler)
            stores.append(store)
    assert error_of(stores[2].write, GIB, b"x" * MIB) == errno.ENOSPC

    # Longer than any timer of the daemon.
    quiet_seconds = 7
    deadline = time.monotonic() + 45
    seen = {store: (None, None) for store in stores}
    while seen:
        assert time.monotonic() < deadline, [store.config.stem for store in seen]
        for store, (activity, since) in list(seen.items()):
            if (now := activity_of(store)) != activity:
                seen[store] = now, time.monotonic()
            elif time.monotonic() - since > quiet_seconds:
                del seen[store]
        time.sleep(0.2)


@pytest.mark.root
def test_a_write_past_the_limit_on_file_sizes_is_refused_and_the_others_are_kept(machine):
    store = machine.store(on=machine.filesystem("tmpfs", 256 * MIB), capacity="128m").mount()
    store.write(0, os.urandom(64 * MIB))
    store.unmount()
    store.mount_in_foreground("prlimit", f"--fsize={72 * MIB}")
    block = os.urandom(4096)
    end = 64 * MIB
    with open(store.disk, "r+b", buffering=0) as disk, pytest.raises(OSError):
        while True:
            end += os.pwrite(disk.fileno(), block, end)
    assert end > 64 * MIB
    store.unmount()
    assert store.mount().read(end - len(block), len(block)) == block

"""The mounted tree, through system calls."""

import errno
import os
import resource
import time
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from support.machine import GIB, LOGSTORFS, MIB, disk_usage, error_of, run

pytestmark = pytest.mark.fuse


def test_snapshots_appear_with_their_links_and_vanish_when_deleted(store):
    assert sorted(os.listdir(store.folder)) == ["clones", "disk.img", "objects", "snapshots"]
    assert os.listdir(store.snapshots) == []
    store.snapshot("--label", "first one")
    store.snapshot()
    assert sorted(os.listdir(store.snapshots)) == ["1", "2", "first one", "latest"]
    assert os.readlink(store.snapshots / "first one") == "1"
    assert os.readlink(store.snapshots / "latest") == "2"
    run(LOGSTORFS, "snapshot", "delete", store.folder, "latest")
    assert os.readlink(store.snapshots / "latest") == "1"
    assert not (store.snapshots / "2").exists()


def test_only_commands_change_the_tree(store):
    snapshot = store.snapshot()
    assert error_of(os.open, snapshot, os.O_WRONLY) in (errno.EROFS, errno.EACCES)
    assert error_of(os.truncate, snapshot, 0) in (errno.EROFS, errno.EACCES)
    assert error_of(os.unlink, snapshot) == errno.EPERM
    assert error_of(os.unlink, store.disk) == errno.EPERM
    assert error_of(os.rename, store.disk, store.folder / "other") == errno.EPERM
    assert error_of(os.chmod, store.disk, 0o666) == errno.EPERM
    assert error_of(open, store.folder / "new", "w") == errno.EPERM


def test_fsync_on_a_snapshot_does_not_turn_fsync_off(store):
    with open(store.snapshot(), "rb") as snapshot:
        os.fsync(snapshot.fileno())
    with open(store.disk, "r+b", buffering=0) as disk:
        disk.write(b"durable")
        os.fsync(disk.fileno())
    store.stop_daemon()
    assert store.mount().read(0, 7) == b"durable"


@pytest.mark.parametrize("flag, options", [(os.O_DSYNC, "rw"), (os.O_SYNC | os.O_DIRECT, "rw"),
                                           (0, "sync")])
def test_a_synchronous_write_is_durable_when_it_returns(machine, flag, options):
    store = machine.store().mount("-o", options)
    disk = os.open(store.disk, os.O_WRONLY | flag)
    os.write(disk, b"durable")
    os.close(disk)
    store.stop_daemon()
    assert store.mount().read(0, 7) == b"durable"


@pytest.mark.parametrize("mode", ["--punch-hole", "--zero-range"])
def test_zeroing_is_exact_at_any_alignment(store, mode):
    data = os.urandom(MIB)
    store.write(0, data)
    run("fallocate", mode, "--offset", 513, "--length", 20000, store.disk)
    assert store.read(0, MIB) == data[:513] + bytes(20000) + data[20513:]
    assert disk_usage(store.disk) == MIB - 4 * 4096


def test_unflushed_writes_show_in_seeks_blocks_and_mtime(store):
    before = store.disk.stat().st_mtime_ns
    store.write(GIB + 1, b"x")
    assert disk_usage(store.disk) == 4096
    assert store.disk.stat().st_mtime_ns > before
    with open(store.disk, "rb") as disk:
        assert os.lseek(disk.fileno(), 0, os.SEEK_DATA) == GIB
        assert os.lseek(disk.fileno(), GIB, os.SEEK_HOLE) == GIB + 4096
        assert error_of(os.lseek, disk.fileno(), GIB + 4096, os.SEEK_DATA) == errno.ENXIO


def test_size_and_mtime_outlive_the_mount(store):
    os.truncate(store.disk, 1 << 50)
    assert error_of(os.truncate, store.disk, (1 << 50) + 1) == errno.EFBIG
    os.utime(store.disk, ns=(0, 1234567891))
    store.unmount()
    found = store.mount().disk.stat()
    assert (found.st_size, found.st_mtime_ns) == (1 << 50, 1234567891)


def test_shrinking_is_refused_while_the_image_is_open_elsewhere(store):
    store.write(0, b"kept")
    with open(store.disk, "rb"):
        assert error_of(os.truncate, store.disk, 0) == errno.EBUSY
        assert error_of(open, store.disk, "wb") == errno.EBUSY
    assert store.read(0, 4) == b"kept"
    store.disk.write_bytes(b"ab")
    assert store.read(0, 4) == b"ab"


def test_a_request_that_stalls_does_not_hold_up_the_others(store):
    with open(store.disk, "rb"), ThreadPoolExecutor() as pool:
        # This waits two seconds for the other handle to close.
        shrinking = pool.submit(error_of, os.truncate, store.disk, 0)
        time.sleep(0.2)
        os.statvfs(store.folder)
        assert not wait([shrinking], timeout=0.2).done
        assert shrinking.result() == errno.EBUSY


def test_opens_that_wait_for_a_deletion_do_not_hold_up_the_disk(machine, store):
    first, second = store.snapshot(), store.snapshot()
    with open(second, "rb"), ThreadPoolExecutor(20) as pool:
        # This keeps the first from being opened for the two seconds that it waits for the second.
        deleting = machine.start(LOGSTORFS, "snapshot", "delete", store.folder, 1, 2)
        while wait([pool.submit(store.read, 0, 1, first)], timeout=0.2).done:
            assert deleting.poll() is None
        waiting = [pool.submit(store.read, 0, 1, first) for _ in range(16)]
        time.sleep(0.2)
        assert store.read(0, 1) == b"\0"
        assert not wait(waiting, timeout=0.1).done
        assert deleting.wait(30) == 1
        assert [each.result() for each in waiting] == [b"\0"] * 16


def test_a_request_that_runs_out_of_memory_fails_and_the_next_works(store):
    with open(store.disk, "rb", buffering=0) as disk:
        limits = resource.prlimit(store.pid, resource.RLIMIT_DATA)
        resource.prlimit(store.pid, resource.RLIMIT_DATA, (4096, limits[1]))
        assert error_of(os.pread, disk.fileno(), MIB, 1) == errno.EIO
        resource.prlimit(store.pid, resource.RLIMIT_DATA, limits)
        assert os.pread(disk.fileno(), MIB, 1) == bytes(MIB)
    store.check()


def test_an_unflushed_write_is_committed_within_seconds_and_then_all_is_quiet(store):
    store.write(0, b"by timer")
    deadline = time.monotonic() + 30
    while store.status()["counters"]["commits"] == 0 and time.monotonic() < deadline:
        time.sleep(0.2)
    counters = store.status()["counters"]
    time.sleep(1.5)
    later = store.status()["counters"]
    assert later == {**counters, "page_hits": later["page_hits"]}  # status uses the cache itself.
    store.stop_daemon()
    assert store.mount().read(0, 8) == b"by timer"


def test_a_damaged_block_gives_eio_and_shows_in_status(store):
    data = os.urandom(4096)
    store.write(0, data + os.urandom(4096))
    store.unmount()
    with open(store.segment, "r+b") as segment:
        segment.seek(segment.read(16 * MIB).index(data))
        segment.write(bytes([data[0] ^ 1]))
    store.mount()
    assert error_of(store.read, 0, 4096) == errno.EIO
    assert len(store.read(4096, 4096)) == 4096
    assert store.status()["state"] == "damaged"

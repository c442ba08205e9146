"""What a file in objects/ shows after a change to it has been refused, wholly or in part."""

import contextlib
import errno
import mmap
import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.machine import GIB, KIB, MIB, error_of, punch, run, wait_until

pytestmark = pytest.mark.fuse


def fill(store):
    with open(store.disk, "r+b", buffering=0) as disk:
        for piece in (MIB, 4 * KIB):
            with contextlib.suppress(OSError):
                while True:
                    disk.write(b"x" * piece)


@pytest.fixture
def file(machine):
    """A descriptor of a file of 64 KiB and 100 bytes, in a store that is full."""
    store = machine.store(size="1g", capacity="32m").mount()
    path = store.namespace() / "file"
    path.write_bytes(b"o" * (64 * KIB + 100))
    fill(store)
    descriptor = os.open(path, os.O_RDWR)
    yield store, descriptor
    os.close(descriptor)


@pytest.mark.parametrize("cached", [True, False], ids=["cached", "uncached"])
def test_a_refused_write_is_never_read_back(file, cached):
    store, descriptor = file
    old = b"o" * (64 * KIB + 100)
    for offset, size in 3 * [(0, 64 * KIB), (5000, 10), (100, 9000), (len(old), 20), (0, MIB)]:
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        if cached:
            os.pread(descriptor, MIB, 0)
        for _ in range(2):
            assert error_of(os.pwrite, descriptor, b"N" * size, offset) == errno.ENOSPC
        assert os.pread(descriptor, MIB, 0) == old
    # Nor do the refused bytes past the end show in a hole, once the file has grown.
    punch(store.disk, 0, GIB)
    os.pwrite(descriptor, b"end", MIB)
    assert os.pread(descriptor, MIB, 0) == old.ljust(MIB, b"\0")


def test_a_refused_write_back_takes_the_bytes_out_of_the_mapping(file):
    _, descriptor = file
    with mmap.mmap(descriptor, 64 * KIB) as mapping:
        mapping[:] = b"N" * len(mapping)
        assert error_of(mapping.flush) == errno.ENOSPC
        wait_until(lambda: b"N" not in mapping[:])
    assert b"N" not in os.pread(descriptor, MIB, 0)


def test_a_daemon_that_is_killed_while_it_refuses_writes_lets_go_of_the_store(machine):
    """Each write is to a part of a page that is not cached, whose invalidation has to wait."""
    store = machine.store(size="1g", capacity="32m").mount()
    path = store.namespace() / "file"
    path.write_bytes(b"o" * 64 * KIB)
    fill(store)
    descriptor = os.open(path, os.O_RDWR)
    os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)

    def keep_writing():
        offset = 0
        while error_of(os.pwrite, descriptor, b"N", offset) == errno.ENOSPC:
            offset = (offset + 8 * KIB) % (64 * KIB)

    with ThreadPoolExecutor() as pool:
        pool.submit(keep_writing)
        try:
            time.sleep(0.3)
            store.stop_daemon()
        finally:
            run("umount", "--force", store.folder, code=None)  # Aborts a request that hangs.
    with contextlib.suppress(OSError):
        os.close(descriptor)
    store.mount()
    assert path.read_bytes() == b"o" * 64 * KIB


def test_a_hole_that_is_punched_only_in_part_shows_as_it_is_stored(machine):
    """The punch fails at its last block, which it has to read, and which is damaged."""
    store = machine.store().mount()
    path, data = store.namespace() / "file", os.urandom(64 * KIB)
    path.write_bytes(data)
    store.unmount()
    with open(store.segment, "r+b") as segment:
        segment.seek(segment.read(16 * MIB).index(data[-4096:]))
        segment.write(b"damage")
    store.mount()
    with open(path, "rb", buffering=0) as reader:
        assert reader.read(32 * KIB) == data[:32 * KIB]
        run("fallocate", "--punch-hole", "--length", len(data) - 9, path, code=1)
        assert os.pread(reader.fileno(), 32 * KIB, 0) == bytes(32 * KIB)

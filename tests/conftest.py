"""Fixtures, and what lets the tests run in parallel."""

import ctypes
import fcntl
import os
import threading
from collections.abc import Iterator

import pytest

from support.machine import SOURCE, Machine, run

CLONE_NEWNS = 0x20000

# These take longest, and so start first: no worker should be left with one at the end.
LONGEST = ["test_ceph.py", "system_headers", "two_gibibytes", "test_library.py",
           "test_segments.py", "test_full.py"]
LONGEST_UNITS = ["InterruptedSalvage", "PowerCut", "EveryFault", "Threads"]


def pytest_sessionstart(session: pytest.Session) -> None:
    """Gives each worker a mount namespace of its own. Otherwise a test that makes a namespace would
    copy the mounts of other workers' tests, and keep them alive after those had unmounted them."""
    if hasattr(session.config, "workerinput") and os.geteuid() == 0:
        # Only the calling thread moves, and /proc/self describes the main thread.
        assert threading.current_thread() is threading.main_thread()
        if ctypes.CDLL(None).unshare(CLONE_NEWNS) == 0:
            run("mount", "--make-rslave", "/")


def is_system_test(item: pytest.Item) -> bool:
    return item.path.is_relative_to(SOURCE / "tests/system")


def place_in_queue(item: pytest.Item) -> tuple[int, int]:
    """Tests that run alone follow the other system tests, and unit tests run beside them."""
    def rank(names: list[str]) -> int:
        return next((index for index, name in enumerate(names) if name in item.nodeid), len(names))

    if not is_system_test(item):
        return 2, rank(LONGEST_UNITS)
    return (1, 0) if item.get_closest_marker("alone") else (0, rank(LONGEST))


@pytest.hookimpl(tryfirst=True)  # Before xdist reads the groups.
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        if item.get_closest_marker("alone"):
            item.add_marker(pytest.mark.xdist_group("alone"), append=False)
    items.sort(key=place_in_queue)


@pytest.hookimpl(hookwrapper=True, tryfirst=True)  # So the wait is no part of the test's time-out.
def pytest_runtest_protocol(item: pytest.Item) -> Iterator[None]:
    """System tests share a lock, which one that is marked `alone` takes for itself."""
    with open(__file__) as lock:
        if is_system_test(item):
            fcntl.flock(lock, fcntl.LOCK_EX if item.get_closest_marker("alone") else fcntl.LOCK_SH)
        yield


def pytest_runtest_setup(item):
    missing = None
    if item.get_closest_marker("root") and os.geteuid() != 0:
        missing = "root"
    elif item.get_closest_marker("fuse") and not os.access("/dev/fuse", os.R_OK | os.W_OK):
        missing = "/dev/fuse"
    if missing:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {missing}")


@pytest.fixture
def machine():
    with Machine() as scratch:
        yield scratch


@pytest.fixture
def store(machine):
    """A mounted store with room for 1 GiB."""
    return machine.store().mount()

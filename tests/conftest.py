import os

import pytest

from support.machine import Machine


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

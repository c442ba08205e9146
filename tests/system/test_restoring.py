"""Copying an image over the disk or a clone with ordinary tools."""

import errno
import os

import pytest

from support.machine import KIB, MIB, error_of, run, shell

pytestmark = pytest.mark.fuse

WORKING = [
    "cp new {}",
    "cp -a new {}",
    "cp --sparse=always new {}",
    "cp --sparse=never new {}",
    "cat new > {}",
    "dd if=new of={} bs=64k conv=sparse",
    "dd if=new of={} bs=64k oflag=direct conv=fsync",
    "dd if=new of={0} bs=64k conv=notrunc && truncate -r new {0}",
    "rsync --inplace new {}",
    "rsync -a --inplace --no-whole-file new {}",
    "rsync --inplace --sparse --no-whole-file new {}",
    "qemu-img convert -O raw new {}",
]
REFUSED = ["rsync new {}", "cp --remove-destination new {}", "install new {}"]


@pytest.mark.parametrize("size", [MIB + 512, 5 * MIB], ids=["smaller", "larger"])
@pytest.mark.parametrize("target", ["disk", "clone"])
def test_a_tool_restores_all_of_an_image_or_changes_nothing(machine, target, size):
    store = machine.store(size="3m").mount()
    image = store.disk if target == "disk" else store.clone(store.snapshot(), "clone")
    old, new = os.urandom(3 * MIB), machine.root / "new"
    with open(new, "wb") as file:
        file.write(os.urandom(100 * KIB))
        file.seek(500 * KIB)
        file.write(os.urandom(100 * KIB))
        file.truncate(size)
    new.chmod(0o644)
    for command in WORKING + REFUSED:
        image.write_bytes(old)
        result = shell(command.format(image), cwd=machine.root, code=None)
        assert (result.returncode == 0) == (command in WORKING), (command, result.stderr)
        assert image.read_bytes() == (new.read_bytes() if command in WORKING else old), command
        assert image.stat().st_mode & 0o777 == 0o600
    store.check()


def test_only_the_program_that_replaces_an_image_may_ask_for_another_mode(store):
    run("cp", "/dev/null", store.disk)
    assert error_of(os.chmod, store.disk, 0o644) == errno.EPERM

"""A store on loop devices that stop taking writes."""

import errno
import os

import pytest

from support.machine import FSCK, LOGSTORFS, MIB, Store, error_of, is_mounted, run, use_up
from support.machine import wait_until
from support.writers import KINDS, Writer

pytestmark = [pytest.mark.fuse, pytest.mark.root]


class Devices:
    """A store whose segment is a thin device, as one of LVM or a SAN is."""

    def __init__(self, machine):
        self.pool = machine.filesystem("tmpfs", 128 * MIB)
        run("truncate", "--size", 128 * MIB, self.pool / "segment")
        run("truncate", "--size", 64 * MIB, machine.root / "log")
        self.segment = machine.attach(self.pool / "segment", direct=False)
        self.log = machine.attach(machine.root / "log")
        machine.at_exit(run, "blockdev", "--setrw", self.log)  # It would outlast the attachment.
        config = machine.root / "store.toml"
        config.write_text(
            f'[log]\npath = "{self.log}"\n[[store.segment]]\npath = "{self.segment}"\n')
        run(LOGSTORFS, "create", config)
        self.store = Store(machine, config).mount_in_foreground()

    def fail(self, part):
        if part == "segment":
            use_up(self.pool)
        else:
            run("blockdev", "--setro", self.log)
        return getattr(self, part).device

    def mend(self):
        (self.pool / "filler").unlink(missing_ok=True)
        run("blockdev", "--setrw", self.log)

    def forget_cache(self):
        """As a reboot would."""
        run("blockdev", "--flushbufs", self.segment, self.log)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("part", ["segment", "log"])
def test_after_a_failed_flush_nothing_is_acknowledged_and_nothing_earlier_is_lost(
        machine, part, kind):
    devices = Devices(machine)
    store = devices.store
    writer = Writer(store, kind)
    writer.write(4 * MIB)
    writer.sync()
    acknowledged = writer.end
    device = devices.fail(part)
    with pytest.raises(OSError):
        while writer.end * writer.size < 100 * MIB:
            writer.write(MIB)
            writer.sync()
            acknowledged = writer.end

    # Even once the device works again.
    devices.mend()
    status = store.status()
    assert status["state"] == "read-only"
    assert device in status["reason"]
    assert error_of(writer.sync) == errno.EIO
    assert error_of(store.write, 0, b"image") == errno.EIO
    assert error_of(store.namespace, "other") == errno.EIO
    assert device in run(LOGSTORFS, "snapshot", "create", store.folder, code=1).stderr
    try:
        writer.verify(acknowledged)
    except OSError as failure:
        # Namespaces whose commit failed halfway cannot be read until the next mount.
        # Small files meet a bad segment only in a checkpoint, which can fail in mid-commit.
        assert failure.errno == errno.EIO and kind != "image"
        assert part == "log" or kind == "small files"
    wait_until(lambda: "the state is now read-only" in store.logged())

    assert device in run(LOGSTORFS, "unmount", store.folder, code=1).stderr
    assert not is_mounted(store.folder)
    assert store.process.wait(30) == 1
    assert store.logged().count("the state is now read-only") == 1

    assert "recovered" in store.mount().messages
    assert store.state() == "ok"
    store.unmount()
    devices.forget_cache()
    store.mount()
    writer.verify(acknowledged)
    writer.verify_whole_or_absent(acknowledged)
    store.write(1000 * MIB, b"resumed")
    store.check()


def test_a_flush_that_fails_with_nobody_waiting_is_logged_and_fails_the_next_fsync(machine):
    devices = Devices(machine)
    device = devices.fail("segment")
    with open(devices.store.disk, "r+b", buffering=0) as disk:
        disk.write(os.urandom(MIB))
        wait_until(lambda: "the state is now read-only" in devices.store.logged(), 30)
        assert device in devices.store.logged()
        assert error_of(os.fsync, disk.fileno()) == errno.EIO


@pytest.mark.parametrize("end", ["unmount", "kill"])
def test_pages_that_only_the_hosts_cache_has_are_not_taken_for_durable(machine, end):
    devices = Devices(machine)
    store = devices.store
    writer = Writer(store, "small files")
    writer.write(4 * MIB)
    writer.sync()
    devices.fail("segment")
    # It starts with a checkpoint, which writes the pages that so far only the log has.
    run(LOGSTORFS, "scrub", store.folder, code=1)
    assert store.state() == "read-only"
    if end == "unmount":
        run(LOGSTORFS, "unmount", store.folder, code=1)
    store.stop_daemon()
    devices.mend()
    store.mount().unmount()
    devices.forget_cache()
    run(FSCK, "-n", "--verify-data", store.config)
    store.mount()
    writer.verify()

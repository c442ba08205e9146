"""disk.img under QEMU, qemu-nbd and LUKS, with the options that the manual gives."""

import os
import re
import socket
import subprocess

import nbd
import pytest

from support.machine import GIB, KIB, MIB, SOURCE, run, shell, wait_until

pytestmark = pytest.mark.fuse

PAGE = (SOURCE / "docs/guests.md").read_text()


def flushes(store):
    return store.status()["requests"]["flush"]["count"]


def expect_only_what_was_kept(store):
    """After 3 MiB of ones, a trim of the second, and a flush."""
    store.stop_daemon()
    store.mount()
    assert store.read(0, 3 * MIB) == b"\1" * MIB + bytes(MIB) + b"\1" * MIB
    assert store.status()["disk"]["mapped_bytes"] == 2 * MIB


def test_a_drive_of_qemu_passes_on_flushes_and_trims(machine, store):
    drive = re.search(r"-drive (\S+)", PAGE)[1].replace("tree/", f"{store.folder}/")
    monitor = machine.root / "monitor"
    qemu = machine.start("qemu-system-x86_64", "-S", "-nodefaults", "-display", "none", "-drive",
                         drive, "-monitor", f"unix:{monitor},server=on,wait=off")
    wait_until(monitor.exists, 60)
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(60)
        connection.connect(str(monitor))
        for command in (None, "write -P 1 0 3M", "discard 1M 1M", "flush"):
            before = flushes(store)
            if command:
                connection.sendall(f'qemu-io virtio0 "{command}"\n'.encode())
            answer = b""
            while not answer.endswith(b"\n(qemu) "):
                answer += connection.recv(4096) or pytest.fail("QEMU has ended")
    assert flushes(store) > before
    assert "lock" in run("qemu-io", "-f", "raw", "-c", "write 0 512", store.disk, code=1).stderr
    expect_only_what_was_kept(store)
    qemu.kill()


def test_a_guest_boots_from_a_clone(machine, store):
    # mov al, 21; out 0xf4, al. That port ends QEMU with twice the value, plus one.
    store.write(0, b"\xb0\x15\xe6\xf4".ljust(510, b"\0") + b"\x55\xaa")
    clone = store.clone(store.snapshot(), "guest")
    drive = re.search(r"-drive (\S+)", PAGE)[1].replace("tree/disk.img", str(clone))
    run("qemu-system-x86_64", "-nodefaults", "-display", "none", "-drive", drive,
        "-device", "isa-debug-exit,iobase=0xf4", code=43)


def test_qemu_nbd_passes_on_flushes_trims_and_holes(machine, store):
    path = machine.root / "nbd.sock"
    command = re.search(r"^qemu-nbd .*?[^\\]\n", PAGE, re.M | re.S)[0]
    command = command.replace("/run/disk.sock", str(path)).replace("tree/", f"{store.folder}/")
    machine.start("bash", "-c", f"exec {command}", stderr=subprocess.DEVNULL)
    wait_until(path.exists, 60)
    client = nbd.NBD()
    client.add_meta_context("base:allocation")
    client.connect_unix(str(path))
    assert client.get_size() == 4 * GIB and client.can_flush() and client.can_trim()
    client.pwrite(b"\1" * 4 * MIB, 0)
    client.trim(MIB, MIB)
    client.zero(MIB, 3 * MIB)

    extents = []
    client.block_status(8 * MIB, 0, lambda _, offset, entries, error: extents.extend(entries))
    hole = nbd.STATE_HOLE | nbd.STATE_ZERO
    assert extents == [MIB, 0, MIB, hole, MIB, 0, 5 * MIB, hole]
    before = flushes(store)
    client.flush()
    assert flushes(store) > before
    expect_only_what_was_kept(store)


@pytest.mark.root
def test_luks_on_the_loop_device_keeps_plain_text_out_of_the_store(machine):
    # Opening it with cryptsetup would take device-mapper, so QEMU's own LUKS driver does that.
    store = machine.store(size="256m").mount()
    loop = store.attach()
    (machine.root / "key").write_text("secret")
    shell(f"cryptsetup luksFormat -q --type luks1 --pbkdf-force-iterations 1000 {loop} key",
          cwd=machine.root)

    def through_luks(device, command):
        run("qemu-io", "--object", f"secret,id=key,file={machine.root}/key", "--image-opts",
            f"driver=luks,key-secret=key,file.driver=host_device,file.filename={device}",
            "-c", command)

    through_luks(loop, "write -P 0x41 0 1M")
    loop.detach()
    clone = store.clone(store.snapshot(), "copy")
    through_luks(store.attach(clone), "read -P 0x41 0 1M")
    for file in (store.segment, store.log):
        with open(file, "rb") as opened:
            assert b"A" * KIB not in os.pread(opened.fileno(), 64 * MIB, 0)

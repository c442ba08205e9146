"""The virtual disks that the benchmarks compare. Each is set up in a Machine, and goes with it."""

import json
import os
import socket
from pathlib import Path
from typing import Callable, NamedTuple, Optional

from support.machine import GIB, Machine, Store, is_mounted, run, wait_until

SIZE = 8 * GIB


class Disk(NamedTuple):
    image: Path
    files: list[Path]  # Where the host keeps it, from the innermost out.
    snapshot: Optional[Callable[[], object]] = None
    pid: Optional[int] = None  # Of the daemon, if it has one.
    used: Optional[Callable[[], int]] = None  # In bytes, if the files do not show it.


def logstorfs(machine: Machine) -> Disk:
    store = machine.store(size=str(SIZE), capacity="16g").mount()
    return Disk(store.disk, [store.segment, store.log], store.snapshot, store.pid)


def logstorfs_of(build: Path) -> Callable[[Machine], Disk]:
    """The daemon of another build, on a store that the same build has created."""
    program = build.resolve() / "cli/logstorfs"

    def serve(machine: Machine) -> Disk:
        store = Store(machine, machine.root / "store.toml")
        run(program, "create", store.config, "--size", SIZE, "--capacity", "16g")
        run(program, "mount", store.config, store.folder)
        store.adopt()
        return Disk(store.disk, [store.segment, store.log], store.snapshot, store.pid)

    return serve


def qcow2(machine: Machine, lazy_refcounts: str = "on") -> Disk:
    """Lazy counts are safe, though after a crash QEMU has to rebuild them from the whole map."""
    file, image, monitor = (machine.root / name for name in ("disk.qcow2", "disk.img", "monitor"))
    run("qemu-img", "create", "-f", "qcow2", "-o", f"lazy_refcounts={lazy_refcounts}", file, SIZE)
    image.touch()
    machine.at_exit(lambda: is_mounted(image) and run("umount", "--lazy", image))
    daemon = machine.start(
        "qemu-storage-daemon",
        "--blockdev", f"driver=file,node-name=file,filename={file}",
        "--blockdev", "driver=qcow2,node-name=disk,file=file",
        "--chardev", f"socket,id=monitor,path={monitor},server=on,wait=off",
        "--monitor", "chardev=monitor",
        "--export", f"type=fuse,id=disk,node-name=disk,mountpoint={image},writable=on")
    wait_until(lambda: is_mounted(image))

    def snapshot() -> None:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(str(monitor))
            stream = connection.makefile("rw")
            stream.readline()
            for request in ({"execute": "qmp_capabilities"},
                            {"execute": "blockdev-snapshot-internal-sync",
                             "arguments": {"device": "disk", "name": "one"}}):
                print(json.dumps(request), file=stream, flush=True)
                reply = json.loads(stream.readline())
                assert "return" in reply, reply

    return Disk(image, [file], snapshot, daemon.pid)


def btrfs(machine: Machine) -> Disk:
    """Its loop device goes through the host's cache, as the two daemons do."""
    file = machine.root / "btrfs.img"
    run("truncate", "--size", 2 * SIZE, file)
    run("mkfs.btrfs", "-q", file)
    folder = machine.mount(machine.attach(file, direct=False), "btrfs", "noatime")
    run("btrfs", "subvolume", "create", folder / "live")
    image = folder / "live/disk.img"
    run("truncate", "--size", SIZE, image)

    def used() -> int:
        room = os.statvfs(folder)
        return (room.f_blocks - room.f_bfree) * room.f_frsize

    def snapshot() -> None:
        run("btrfs", "subvolume", "snapshot", "-r", folder / "live", folder / "one")

    return Disk(image, [image, file], snapshot, used=used)


def plain(machine: Machine) -> Disk:
    image = machine.root / "disk.img"
    run("truncate", "--size", SIZE, image)
    return Disk(image, [image])


CONTENDERS: dict[str, Callable[[Machine], Disk]] = {
    "logstorfs": logstorfs,
    "qcow2": qcow2,
    "qcow2-default": lambda machine: qcow2(machine, lazy_refcounts="off"),
    "btrfs": btrfs,
    "plain": plain,
}

"""A Ceph cluster of one monitor and one file-backed OSD, on 127.0.0.1 with no authentication."""

import json
import signal
import socket
import subprocess
import uuid
from pathlib import Path

from support.machine import GIB, LOGSTORFS, Machine, Store, run, wait_until

POOL = "disks"

SETTINGS = """\
[global]
fsid = {fsid}
mon_host = v2:127.0.0.1:{port}
public_addr = 127.0.0.1
cluster_addr = 127.0.0.1
ms_bind_msgr1 = false
auth_cluster_required = none
auth_service_required = none
auth_client_required = none
keyring = /dev/null
osd_pool_default_size = 1
osd_pool_default_pg_autoscale_mode = off
osd_crush_chooseleaf_type = 0
run_dir = {root}
admin_socket = ""
crash_dir = {root}/crash
log_file = ""

[mon]
mon_data = {root}/mon
public_addr = 127.0.0.1:{port}
mon_allow_pool_size_one = true
mon_data_avail_crit = 1
mon_cluster_log_file = /dev/null
paxos_propose_interval = 0.1
log_file = {root}/mon.log

[osd]
osd_data = {root}/osd
osd_objectstore = bluestore
bluestore_block_create = true
bluestore_block_size = {size}
osd_memory_target = 1073741824
log_file = {root}/osd.log
"""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    def __init__(self, machine: Machine, size: int = 8 * GIB):
        self.machine = machine
        root = machine.folder("ceph")
        self.config = root / "ceph.conf"
        fsid, port = uuid.uuid4(), free_port()
        self.config.write_text(SETTINGS.format(fsid=fsid, port=port, root=root, size=size))
        run("monmaptool", "--create", "--addv", "a", f"[v2:127.0.0.1:{port}]", "--fsid", fsid,
            root / "monmap")
        run("ceph-mon", "-c", self.config, "-i", "a", "--mkfs", "--monmap", root / "monmap")
        self.start("ceph-mon", "a")
        osd = uuid.uuid4()
        self.ceph("osd", "new", osd)
        (root / "osd").mkdir()
        run("ceph-osd", "-c", self.config, "-i", 0, "--mkfs", "--osd-uuid", osd)
        self.start_osd()
        self.create_pool(POOL)

    def create_pool(self, name: str) -> None:
        self.ceph("osd", "pool", "create", name, 8)
        self.rbd("pool", "init", name)

    def start(self, program: str, name: str) -> subprocess.Popen:
        return self.machine.start(program, "-c", self.config, "-i", name, "-f",
                                  stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def start_osd(self) -> None:
        self.osd = self.start("ceph-osd", "0")
        wait_until(lambda: json.loads(self.ceph("osd", "stat", "-f", "json"))["num_up_osds"], 90)

    def kill_osd(self) -> None:
        self.osd.send_signal(signal.SIGKILL)
        self.osd.wait(30)
        self.ceph("osd", "down", 0)

    def set_full(self, full: bool) -> None:
        """By lowering the share of an OSD that may be used. Returns once the pool says so."""
        for level, usual in (("nearfull", 0.85), ("backfillfull", 0.9), ("full", 0.95)):
            self.ceph("osd", f"set-{level}-ratio", 0.0001 if full else usual)

        def is_full() -> bool:
            pools = json.loads(self.ceph("osd", "pool", "ls", "detail", "-f", "json"))
            return any("full" in pool["flags_names"].split(",") for pool in pools)
        wait_until(lambda: is_full() == full, 90)

    def ceph(self, *words: object) -> str:
        return run("ceph", "-c", self.config, "--connect-timeout", 60, *words).stdout

    def rbd(self, *words: object) -> str:
        return run("rbd", "-c", self.config, *words).stdout

    def images(self) -> list[str]:
        return self.rbd("ls", POOL).split()

    def used_bytes(self, image: str) -> int:
        extents = json.loads(self.rbd("diff", "--format", "json", f"{POOL}/{image}"))
        return sum(each["length"] for each in extents)

    def describe(self, folder: Path, name: str, capacity: str = "1g") -> Path:
        """Writes the config of a store whose log and segment are images."""
        config = folder / f"{name}.toml"
        config.write_text(f'[ceph]\nconfig = "{self.config}"\n\n'
                          f'[log]\npath = "rbd:{POOL}/{name}-log"\n\n'
                          f'[[store.segment]]\npath = "rbd:{POOL}/{name}-0"\n'
                          f'max_size = "{capacity}"\n')
        return config

    def store(self, machine: Machine, size: str = "4g", capacity: str = "1g") -> Store:
        config = self.describe(machine.root, f"s{uuid.uuid4().hex[:8]}", capacity)
        run(LOGSTORFS, "create", config, "--size", size)
        return Store(machine, config)

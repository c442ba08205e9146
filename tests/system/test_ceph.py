"""Stores on a real Ceph cluster, and streams to and from it."""

import concurrent.futures
import errno
import json
import os
import re
import runpy
import shutil
import signal
import time

import pytest

from support.ceph import POOL, Cluster, free_port
from support.machine import (FSCK, GIB, KIB, LOGSTORFS, MIB, SOURCE, Machine, Store, error_of,
                             punch, run, shell, wait_until)
from support.writers import Writer

# One worker runs them all, and so starts the only cluster.
pytestmark = [pytest.mark.fuse, pytest.mark.xdist_group("ceph")]


@pytest.fixture(scope="module")
def cluster():
    with Machine() as machine:
        yield Cluster(machine)


def on_another_host(machine, store):
    """Another process with the same config, which shares only the cluster with the first."""
    config = machine.folder("other") / "other.toml"
    shutil.copy(store.config, config)
    return Store(machine, config)


def image_of(store):
    return f"{store.config.stem}-0"


@pytest.mark.root
def test_ext4_keeps_what_was_synced_through_kills_and_a_trim_frees_the_pool(machine, cluster):
    store = cluster.store(machine).mount()
    run("mkfs.ext4", "-q", store.disk)
    for turn in range(3):
        loop = store.attach()
        files = machine.mount(loop)
        for earlier in range(turn):
            run("diff", "-r", "/usr/include/linux", files / str(earlier))
        run("cp", "-a", "/usr/include/linux", files / str(turn))
        run("sync", "--file-system", files)
        busy = machine.start("dd", "if=/dev/urandom", f"of={files}/large", "bs=1M", "count=400",
                             "oflag=direct", "status=none")
        wait_until(lambda: store.status()["requests"]["write"]["bytes"] > 100 * MIB, 120)
        store.stop_daemon()
        busy.wait(60)
        run("umount", files)
        loop.detach()
        store.mount("--takeover")
    loop = store.attach()
    machine.mount(loop)
    (files / "large").write_bytes(os.urandom(128 * MIB))
    run("sync", "--file-system", files)
    before = cluster.used_bytes(image_of(store))
    (files / "large").unlink()
    run("sync", "--file-system", files)
    run("fstrim", files)
    wait_until(lambda: cluster.used_bytes(image_of(store)) < before - 64 * MIB, 60)
    run("umount", files)
    run("e2fsck", "-fn", loop)
    loop.detach()
    store.run("scrub")
    store.check()


def test_a_second_mount_is_refused_and_a_takeover_fences_a_paused_daemon(machine, cluster):
    first = cluster.store(machine).mount()
    second = on_another_host(machine, first)
    writer = Writer(first, "image")
    writer.write(8 * MIB)
    writer.sync()
    refused = run(LOGSTORFS, "mount", second.config, second.folder, "--wait", 0, code=1)
    assert "in use by 127.0.0.1" in refused.stderr
    assert "in use by 127.0.0.1" in run(FSCK, second.config, code=8).stderr
    writer.write(MIB)
    writer.sync()

    disk = os.open(first.disk, os.O_RDWR)
    machine.at_exit(os.close, disk)
    os.pwrite(disk, os.urandom(512 * KIB), GIB)  # It is still to be sent.
    signal.pidfd_send_signal(first.daemon, signal.SIGSTOP)
    writer.store = second.mount("--takeover")
    writer.verify()
    writer.write(16 * MIB)
    writer.sync()

    signal.pidfd_send_signal(first.daemon, signal.SIGCONT)
    with pytest.raises(OSError):
        os.pwrite(disk, os.urandom(4 * MIB), 0)
        os.fsync(disk)
    assert error_of(os.fsync, disk) == errno.EIO
    wait_until(lambda: first.state() == "read-only", 30)
    assert "taken the store over" in first.status()["reason"]
    first.stop_daemon(signal.SIGTERM)
    second.check()
    second.mount()
    writer.verify()


def test_a_fence_lasts_for_years_even_where_the_image_s_settings_turn_it_off(machine, cluster):
    first = cluster.store(machine)
    for image in (image_of(first), f"{first.config.stem}-log"):
        cluster.rbd("config", "image", "set", f"{POOL}/{image}", "rbd_blocklist_on_break_lock", 0)
    first.mount()
    (lock,) = json.loads(cluster.rbd("lock", "ls", "--format", "json", f"{POOL}/{image_of(first)}"))
    run(FSCK, "--takeover", on_another_host(machine, first).config)
    fences = dict(line.split() for line in cluster.ceph("osd", "blocklist", "ls").splitlines())
    assert int(fences[lock["address"]][:4]) >= time.gmtime().tm_year + 4


def test_once_a_killed_daemon_has_been_silent_only_a_writer_takes_its_lock(machine, cluster):
    first = cluster.store(machine).mount()
    writer = Writer(first, "small files")
    writer.write(MIB)
    writer.sync()
    first.stop_daemon()
    wait_until(lambda: "none" in cluster.rbd("status", f"{POOL}/{image_of(first)}"), 90)
    second = on_another_host(machine, first)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        for refused in [pool.submit(run, *words, code=None) for words in (
                [LOGSTORFS, "status", second.config], [FSCK, "-n", second.config],
                [LOGSTORFS, "mount", second.config, second.folder, "-o", "ro"])]:
            assert "left locked" in refused.result().stderr
    assert "recovered from a crash" in second.mount("--wait", 60).messages
    writer.store, writer.folder = second, second.objects / "small files"
    writer.verify()
    second.check()


def test_writes_wait_for_an_osd_that_restarts(machine, cluster):
    store = cluster.store(machine).mount()
    writer = Writer(store, "image")

    def write():
        for _ in range(12):
            writer.write(8 * MIB)
            writer.sync()

    with concurrent.futures.ThreadPoolExecutor() as pool:
        writing = pool.submit(write)
        wait_until(lambda: writer.end > 0)
        cluster.kill_osd()
        try:
            time.sleep(2)
            assert not writing.done()
        finally:
            cluster.start_osd()
        writing.result(120)
    assert store.state() == "ok"
    store.check()
    store.mount()
    writer.verify()


def test_a_full_pool_holds_a_flush_until_there_is_room_and_loses_nothing(machine, cluster):
    store = cluster.store(machine).mount()
    writer = Writer(store, "image")
    writer.write(8 * MIB)
    writer.sync()
    with concurrent.futures.ThreadPoolExecutor() as pool:
        try:
            cluster.set_full(True)
            writing = pool.submit(lambda: (writer.write(32 * MIB), writer.sync()))
            time.sleep(3)
            assert not writing.done()
        finally:
            cluster.set_full(False)
        writing.result(120)
    assert store.state() == "ok"
    store.check()
    store.mount()
    writer.verify()


def test_a_store_moves_to_images_and_back_while_it_is_mounted(machine, cluster):
    store = machine.store(capacity="64m")
    with open(store.config, "a") as config:
        config.write(f'[ceph]\nconfig = "{cluster.config}"\n')
    store.mount()
    cluster.rbd("namespace", "create", f"{POOL}/team")
    cluster.rbd("create", "--size", "300M", f"{POOL}/team/made")
    run(LOGSTORFS, "segment", "add", store.folder, f"rbd:{POOL}/team/made")
    assert store.status()["store"]["capacity_bytes"] == 364 * MIB
    writer = Writer(store, "image")
    writer.write(128 * MIB)
    run(LOGSTORFS, "segment", "add", store.folder, f"rbd:{POOL}/next", "256m")
    run(LOGSTORFS, "segment", "remove", store.folder, 1)
    assert cluster.rbd("ls", f"{POOL}/team") == "" and cluster.used_bytes("next") > 64 * MIB
    run(LOGSTORFS, "segment", "add", store.folder, machine.root / "file.pjs", "256m")
    run(LOGSTORFS, "segment", "remove", store.folder, 2)
    assert "next" not in cluster.images()
    writer.verify()
    store.check()


def test_a_takeover_never_fences_the_owner_of_an_image_that_is_named_by_mistake(machine, cluster):
    owner, taker = cluster.store(machine).mount(), cluster.store(machine).mount("--takeover")
    theirs = f"rbd:{POOL}/{image_of(owner)}"
    assert "in use" in run(LOGSTORFS, "segment", "add", taker.folder, theirs, code=1).stderr
    taker.unmount()
    with open(taker.config, "a") as config:
        config.write(f'[[store.segment]]\npath = "{theirs}"\n')
    assert "in use" in run(LOGSTORFS, "mount", taker.config, taker.folder, "--takeover",
                           "--wait", 1, code=1).stderr
    owner.write(0, b"still mine")
    owner.check()


@pytest.mark.root
@pytest.mark.parametrize("kind, complaint", [("file", "in use"), ("device", "block device")])
def test_a_store_that_is_only_partly_on_ceph_is_not_taken_over(machine, cluster, kind, complaint):
    log = machine.root / "log"
    if kind == "device":
        run("truncate", "--size", "64m", log)
        log = machine.attach(log)
    config = cluster.describe(machine.root, f"beside-a-{kind}")
    config.write_text(config.read_text().replace(f"rbd:{POOL}/{config.stem}-log", str(log)))
    run(LOGSTORFS, "create", config)
    first = Store(machine, config).mount()
    second = on_another_host(machine, first)
    assert complaint in run(LOGSTORFS, "mount", second.config, second.folder, "--takeover",
                            "--wait", 1, code=1).stderr
    first.write(0, os.urandom(MIB))
    first.check()


def test_a_salvage_takes_no_other_image_for_a_lost_log(machine, cluster):
    store, data = cluster.store(machine), machine.root / "data"
    log = f"{POOL}/{store.config.stem}-log"
    data.write_bytes(os.urandom(MIB) + bytes(63 * MIB))
    cluster.rbd("rm", log)
    cluster.rbd("import", data, log)
    assert "no part of a store" in run(FSCK, "-y", store.config, code=8).stderr
    expect_equal(cluster, machine, log.split("/")[1], data)
    cluster.rbd("rm", log)
    run(FSCK, "-y", store.config, code=1)
    store.mount().check()


def test_what_is_wrong_with_an_image_or_the_cluster_is_named(machine, cluster):
    def create(old, new):
        config = cluster.describe(machine.root, "wrong")
        config.write_text(config.read_text().replace(old, new))
        return run(LOGSTORFS, "create", config, code=1).stderr

    cluster.rbd("create", "--size", "64M", "--image-feature", "layering", f"{POOL}/unlockable")
    cluster.rbd("create", "--size", "64M", f"{POOL}/cached")
    cluster.rbd("config", "image", "set", f"{POOL}/cached", "rbd_persistent_cache_mode", "ssd")
    (machine.root / "data").write_bytes(os.urandom(MIB))
    cluster.rbd("import", machine.root / "data", f"{POOL}/data")
    silent = machine.root / "silent.conf"
    silent.write_text(f"[global]\nmon_host = v2:127.0.0.1:{free_port()}\nkeyring = /dev/null\n"
                      "auth_client_required = none\nclient_mount_timeout = 1\n")
    assert 'no pool "nowhere"' in create(POOL, "nowhere")
    assert "exclusive-lock" in create("wrong-0", "unlockable")
    assert "only this host" in create("wrong-0", "cached")
    assert "holds data" in create("wrong-0", "data")
    assert "the same file" in create("wrong-0", "wrong-log")
    assert "must be from" in create('"1g"', '"2m"')
    assert "missing.conf" in create(str(cluster.config), "missing.conf")
    assert "cannot connect" in create(str(cluster.config), str(silent))
    assert not [image for image in cluster.images() if image.startswith("wrong")]
    missing = run(LOGSTORFS, "status", cluster.describe(machine.root, "wrong"), code=1).stderr
    assert "segment 0 is missing" in missing


def expect_equal(cluster, machine, image, snapshot):
    exported = machine.root / "exported"
    exported.unlink(missing_ok=True)
    cluster.rbd("export", f"{POOL}/{image}", exported)
    assert exported.stat().st_size == snapshot.stat().st_size
    run("qemu-img", "compare", "-f", "raw", "-F", "raw", exported, snapshot)


def test_full_and_incremental_streams_go_into_rbd_import_diff(machine, cluster):
    store = machine.store(size="64m").mount()
    cluster.rbd("create", "--size", "1M", f"{POOL}/imported")
    store.write(MIB + 5, os.urandom(6 * MIB))
    for base in ("", "--from 1"):
        snapshot = store.snapshot()
        shell(f"logstorfs send {store.folder} latest {base} --format rbd | "
              f"rbd -c {cluster.config} import-diff - {POOL}/imported")
        expect_equal(cluster, machine, "imported", snapshot)
        punch(store.disk, 2 * MIB, MIB + 8 * KIB)
        store.write(80 * MIB, os.urandom(100))
    assert cluster.rbd("snap", "ls", f"{POOL}/imported").count("logstorfs-") == 2


def test_full_and_incremental_streams_come_from_rbd_export_diff(machine, cluster, store):
    image = f"{POOL}/exported"
    cluster.rbd("create", "--size", "64M", image)
    for name, base, changes in [
            ("monday", "", ["write -P 1 1000 6M", "write -P 2 40M 4k"]),
            ("tuesday", "--from-snap monday", ["discard 0 4M", "write -P 3 5000000 512"])]:
        run("qemu-io", "-f", "raw", *(word for each in changes for word in ("-c", each)),
            f"rbd:{image}:conf={cluster.config}")
        cluster.rbd("snap", "create", f"{image}@{name}")
        shell(f"rbd -c {cluster.config} export-diff {base} {image}@{name} - | "
              f"logstorfs receive {store.folder}")
        expect_equal(cluster, machine, f"exported@{name}", store.snapshots / name)


@pytest.mark.root
def test_the_benchmark_on_ceph_runs_to_its_end(cluster, tmp_path, monkeypatch, capsys):
    # It gets this cluster in place of a new one, and a pool of its own, since it empties that.
    cluster.create_pool("benchmark")
    monkeypatch.setattr("support.ceph.POOL", "benchmark")
    monkeypatch.setattr("support.ceph.Cluster", lambda machine, size: cluster)
    monkeypatch.setenv("CEPH_CONF", "")  # So that the benchmark's change is undone.
    monkeypatch.setattr("sys.argv", ["bench-ceph", "--mebibytes=1", "--rounds=1",
                                     f"--dir={tmp_path}"])
    runpy.run_path(str(SOURCE / "tests/bench-ceph"), run_name="__main__")
    report = capsys.readouterr().out
    assert len(re.findall(r"^\| \S+ \((IOPS|MiB/s)\) \| [1-9]", report, re.MULTILINE)) == 6
    assert not list(tmp_path.iterdir())

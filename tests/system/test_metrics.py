"""status --prometheus, status --watch and df."""

import contextlib
import json
import os
import re
import signal
import subprocess
import time

import pytest

from support.machine import GIB, KIB, LOGSTORFS, MIB, SOURCE, punch, run, use_up

pytestmark = pytest.mark.fuse


def metrics(store, target=None):
    """By name and labels, without the prefix and the store's label."""
    text = run(LOGSTORFS, "status", target or store.config, "--prometheus").stdout
    run("promtool", "check", "metrics", input=text)
    samples = re.findall(r'^logstorfs_(\w+)\{store="(?:[^"\\]|\\.)*",?(.*)\} (\S+)$', text, re.M)
    assert len(samples) == len(re.findall("^[^#]", text, re.M))
    return {f"{name} {labels}".strip().replace('"', ""): float(value)
            for name, labels, value in samples}


def test_the_metrics_count_what_was_done(store):
    for number in range(8):
        store.write(number * MIB, os.urandom(512 * KIB))
    store.snapshot()
    store.write(0, os.urandom(512 * KIB))
    punch(store.disk, MIB, 512 * KIB)
    store.read(0, 8 * KIB)
    (store.namespace() / "file").write_bytes(os.urandom(MIB))
    run("sync", store.objects / "ns/file", store.disk)
    found = metrics(store)
    assert found["state state=ok"] == found["mounted"] == found["snapshots"] == 1
    assert found["capacity_bytes"] == GIB and found["data_bytes"] == 5.5 * MIB
    assert found["snapshot_bytes"] == MIB
    assert found["request_bytes_total operation=write"] == 5.5 * MIB
    assert found["request_bytes_total operation=read"] == 8 * KIB
    assert found["request_bytes_total operation=discard"] == 512 * KIB
    assert 1 <= found["write_amplification_ratio"] < 1.5
    assert found["cache_hits_total"] > found["cache_misses_total"] > 0
    for operation in ("read", "write", "flush", "discard"):
        buckets = [value for name, value in found.items()
                   if name.startswith(f"request_duration_seconds_bucket operation={operation},")]
        assert buckets == sorted(buckets)
        assert buckets[-1] == found[f"requests_total operation={operation}"] > 0
        assert 0 < found[f"request_duration_seconds_sum operation={operation}"] < 60
        assert found[f"request_errors_total operation={operation}"] == 0


def test_the_manual_lists_every_metric(store):
    store.write(0, b"data")
    store.run("scrub")
    page = (SOURCE / "docs/monitoring.md").read_text()
    for name in metrics(store):
        assert f"`{re.sub(r'_(bucket|sum|count)$', '', name.split()[0])}`" in page


def test_errors_and_the_last_scrub_show_and_the_scrub_outlives_the_mount(machine):
    store = machine.store('odd "name" \\ é', capacity="64m").mount()
    assert "last_scrub_timestamp_seconds" not in metrics(store)
    marker = os.urandom(4 * KIB)
    store.write(0, marker)
    with contextlib.suppress(OSError):
        for number in range(1, 100):
            store.write(number * MIB, os.urandom(MIB))
    found = metrics(store)
    assert found["state state=full"] == 1 and found["request_errors_total operation=write"] >= 1
    store.unmount()
    with open(store.segment, "r+b") as segment:
        segment.seek(segment.read().index(marker))
        segment.write(b"damage")
    store.mount()
    pytest.raises(OSError, store.read, 0, 1)
    run(LOGSTORFS, "scrub", store.folder, code=1)
    found = metrics(store)
    assert found["request_errors_total operation=read"] == 1 <= found["damaged_reads_total"]
    store.unmount()
    found = metrics(store)
    assert found["mounted"] == 0 and found["last_scrub_problems"] == 1
    assert abs(found["last_scrub_timestamp_seconds"] - time.time()) < 300
    assert "problems: 1" in store.run("status").stdout


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_store_that_is_down_raises_the_manual_s_alerts(store, how):
    store.stop_daemon(how)
    found = metrics(store, store.folder)
    assert found["mounted"] == found["state state=ok"] == 0 and found["warnings"] == 1
    assert "free_bytes" not in found
    printed = run(LOGSTORFS, "status", store.folder, "--prometheus")
    label = store.config if how == signal.SIGKILL else store.folder
    assert f'store="{label}"' in printed.stdout and str(store.folder) in printed.stderr


def test_so_does_a_mount_folder_that_is_missing(machine):
    printed = run(LOGSTORFS, "status", machine.root / "missing", "--prometheus", code=1)
    assert re.search(r"^logstorfs_mounted\S* 0$", printed.stdout, re.M)


def test_watching_shows_each_interval_s_own_rates_until_the_store_goes(machine, store):
    store.write(0, os.urandom(MIB))
    watcher = machine.start(LOGSTORFS, "status", store.folder, "--watch", "--json", "--interval",
                            0.1, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert json.loads(watcher.stdout.readline())["write"]["per_second"] == 0
    store.write(0, os.urandom(512 * KIB))
    while not (rates := json.loads(watcher.stdout.readline()))["write"]["per_second"]:
        pass
    assert rates["write"]["bytes_per_second"] * rates["seconds"] == pytest.approx(512 * KIB)
    assert json.loads(watcher.stdout.readline())["write"]["per_second"] == 0
    lines = run(LOGSTORFS, "status", store.config, "--watch", "--count=2", "--interval=0.1").stdout
    assert [len(line) for line in lines.splitlines()] == [lines.index("\n")] * 3
    store.unmount()
    assert watcher.wait(30) == 1
    assert "not mounted" in run(LOGSTORFS, "status", store.config, "--watch", code=1).stderr


@pytest.mark.parametrize("words", ["--prometheus --json", "--prometheus --watch", "--count 1",
                                   "--watch --interval nan", "--watch --interval 0",
                                   "--watch --count 0"])
def test_flags_that_make_no_sense_together_are_refused(words):
    assert "--help" in run(LOGSTORFS, "status", "store", *words.split(), code=2).stderr


def df(folder):
    return [int(each) for each in
            run("df", "-B1", "--output=size,used,avail", folder).stdout.split()[3:]]


def bytes_until_full(store):
    written = 0
    with contextlib.suppress(OSError):
        while True:
            store.write(GIB + written, os.urandom(256 * KIB))
            written += 256 * KIB
    return written


def test_df_shows_the_store_s_size_its_use_and_what_can_still_be_written(machine):
    store = machine.store(capacity="128m").mount()
    store.write(0, os.urandom(32 * MIB))
    store.snapshot()
    size, used, available = df(store.folder)
    assert size == 128 * MIB and 32 * MIB < used < 40 * MIB
    assert bytes_until_full(store) == pytest.approx(available, rel=0.05)
    assert df(store.folder)[2] < MIB


@pytest.mark.root
def test_df_promises_no_more_than_the_host_has(machine):
    host = machine.filesystem("tmpfs", 256 * MIB)
    store = machine.store(capacity="1g", on=host).mount()
    use_up(host, leave=64 * MIB)
    size, _, available = df(store.folder)
    assert size == GIB and available <= 68 * MIB
    assert 0.85 * available <= bytes_until_full(store) <= available

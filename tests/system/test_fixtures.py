"""Stores that earlier versions wrote. Every later version must read each of their bytes."""

import json
import os
import stat

import pytest

from fixtures import contents
from fixtures.reading import blocks_in, blocks_written_by, unpack
from support.machine import FSCK, LOGSTORFS, run, shell

ARCHIVES = ["format-1.tar.gz"]


@pytest.fixture(params=ARCHIVES)
def old_store(request, machine):
    return unpack(machine, request.param)


def expect_images(store):
    assert sorted(os.listdir(store.snapshots)) == sorted(["1", "3", "4", *contents.LABELS])
    for label, number in contents.LABELS.items():
        assert os.readlink(store.snapshots / label) == number
    for name, writes in contents.IMAGES.items():
        assert (store.folder / name).stat().st_size == contents.DISK_SIZE
        assert blocks_in(store.folder / name) == blocks_written_by(writes), name
    listed = json.loads(run(LOGSTORFS, "snapshot", "list", store.folder, "--json").stdout)
    assert {each["number"]: each["parent"] for each in listed["snapshots"]} == contents.PARENTS


def expect_files(store):
    files = contents.FILES | contents.FILES_ONLY_IN_THE_LOG
    found = {os.path.relpath(os.path.join(folder, name), store.objects)
             for folder, _, names in os.walk(store.objects) for name in names}
    assert found == {*files, *contents.LINKS}
    for name, target in contents.LINKS.items():
        assert os.readlink(store.objects / name) == target
    for name, writes in files.items():
        path = store.objects / name
        info = path.stat()
        assert info.st_size == max((offset + len(data) for offset, data in writes), default=0)
        assert info.st_mode == stat.S_IFREG | contents.FILE_MODE
        assert info.st_mtime_ns == contents.TIME_NS
        assert blocks_in(path) == blocks_written_by(writes), name
        assert {key: os.getxattr(path, key) for key in os.listxattr(path)} == (
            contents.XATTRS.get(name, {}))


@pytest.mark.fuse
def test_an_old_store_is_replayed_read_whole_and_written_to(old_store):
    report = json.loads(run(FSCK, "-n", "--verify-data", "--json", old_store.config).stdout)
    assert report["log_replayed"]
    assert " sector-image " in run(FSCK, "--dump", "log", old_store.config).stdout
    for options in ("ro", "rw"):
        old_store.mount("-o", options)
        expect_images(old_store)
        expect_files(old_store)
        assert old_store.status()["snapshots"]["hidden_count"] == 1
        old_store.unmount()
    old_store.mount()
    old_store.write(0, b"new")
    assert old_store.snapshot().name == "5"
    (old_store.objects / "notes/small").unlink()
    old_store.check()


@pytest.mark.fuse
def test_old_clones_and_streams_are_read_whole_and_keep_their_identities(machine):
    store = unpack(machine, "backups-1.tar.gz").mount()
    forked = contents.BASE + contents.FORK
    assert blocks_in(store.clones / "größe.img") == blocks_written_by(forked + contents.LEFT)
    assert blocks_in(store.snapshots / "3") == blocks_written_by(forked)
    for stream, known_as in (("full.stream", "1\n"), ("incremental.stream", "3\n")):
        received = shell(f"""logstorfs receive --file image < {stream}
                             logstorfs receive {store.folder} < {stream}""", cwd=machine.root)
        assert received.stdout == known_as
    assert blocks_in(machine.root / "image") == blocks_written_by(forked)
    store.check()

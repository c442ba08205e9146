"""What a program can do in objects/, call by call."""

import ctypes
import errno
import fcntl
import mmap
import os
import random
import stat
import subprocess
import sys
import threading

import pytest

from support.machine import GIB, KIB, MIB, TIB, disk_usage, error_of, run, wait_until

pytestmark = pytest.mark.fuse

NOREPLACE, EXCHANGE, WHITEOUT = 1, 2, 4
SMALL_AND_LARGE = pytest.mark.parametrize("size", [8 * KIB, 3 * MIB])


def rename(old, new, flags):
    here = -100  # AT_FDCWD
    if ctypes.CDLL(None, use_errno=True).renameat2(here, bytes(old), here, bytes(new), flags):
        raise OSError(ctypes.get_errno(), "renameat2")


def remount(store):
    """So that what follows is read from the store, and not from the kernel's caches."""
    store.check()
    store.mount()


def test_modes_owners_times_links_and_inode_numbers_last_across_mounts(store):
    space = store.namespace()
    (space / "folder").mkdir()
    (space / "folder/file").write_text("text")
    (space / "link").symlink_to("folder/file")
    os.mkfifo(space / "pipe")
    paths = [space, *space.rglob("*")]
    for number, path in enumerate(paths):
        if os.geteuid() == 0:
            os.chown(path, 1000 + number, 2000 + number, follow_symlinks=False)
        if not path.is_symlink():
            path.chmod(0o1750 + number)
        os.utime(path, ns=(-123_456_789, 4_000_000_000_987_654_321), follow_symlinks=False)

    def describe():
        return [(info.st_ino, info.st_mode, info.st_uid, info.st_gid, info.st_nlink, info.st_size,
                 info.st_atime_ns, info.st_mtime_ns, info.st_ctime_ns)
                for info in map(os.lstat, paths)]

    before = describe()
    assert len({inode for inode, *_ in before}) == len(paths) == 5
    assert {info[6:8] for info in before} == {(-123_456_789, 4_000_000_000_987_654_321)}
    assert stat.S_IMODE(space.stat().st_mode) == 0o1750
    remount(store)
    assert describe() == before
    assert (space / "link").read_text() == "text"
    assert {entry.inode() for entry in os.scandir(space)} < {inode for inode, *_ in before}


def test_a_name_is_any_bytes_up_to_255(store):
    space = bytes(store.namespace(os.fsdecode(b"\xff\n space")))
    names = {bytes([byte]) * 255 for byte in range(1, 256) if byte != ord("/")} | {b"a", b"A"}
    for name in names:
        with open(space + b"/" + name, "wb") as file:
            file.write(name)
    assert error_of(os.mkdir, space + b"/" + b"x" * 256) == errno.ENAMETOOLONG
    remount(store)
    assert set(os.listdir(space)) == names
    for name in names:
        with open(space + b"/" + name, "rb") as file:
            assert file.read() == name
    assert [each["objects"] for each in store.status()["namespaces"]] == [len(names)]


def test_what_cannot_be_done_fails_with_the_usual_error(store):
    space, other = store.namespace(), store.namespace("other")
    (space / "folder/inner").mkdir(parents=True)
    (space / "file").touch()
    assert error_of(os.link, space / "file", space / "second") == errno.EPERM
    assert error_of(os.mknod, space / "device", stat.S_IFCHR, os.makedev(1, 3)) == errno.EPERM
    assert error_of((store.objects / "file").touch) == errno.EPERM
    assert error_of(os.rename, space / "file", other / "file") == errno.EXDEV
    assert error_of(os.rename, space / "folder", store.objects / "folder") == errno.EXDEV
    assert error_of(os.rmdir, space) == errno.ENOTEMPTY
    assert error_of(os.rename, other, space) == errno.ENOTEMPTY
    assert error_of(os.rmdir, store.objects) == errno.EPERM
    assert error_of(rename, space / "file", space / "new", WHITEOUT) in (errno.EINVAL, errno.EPERM)
    assert error_of(os.truncate, space / "file", 2048 * TIB) == errno.EFBIG
    assert sorted(os.listdir(space)) == ["file", "folder"]

    run("mv", space / "folder", other)
    assert (other / "folder/inner").is_dir()
    store.check()


def test_rename_replaces_refuses_and_exchanges(store):
    space = store.namespace()
    (space / "folder").mkdir()
    for name in ("one", "two", "three", "folder/inner"):
        (space / name).write_text(name)
    inode = (space / "one").stat().st_ino

    assert error_of(rename, space / "one", space / "two", NOREPLACE) == errno.EEXIST
    assert error_of(rename, space / "one", space / "none", EXCHANGE) == errno.ENOENT
    rename(space / "one", space / "a longer name", NOREPLACE)
    os.rename(space / "a longer name", space / "two")
    rename(space / "three", space / "folder", EXCHANGE)
    os.rename(space, store.objects / "renamed")
    remount(store)

    space = store.objects / "renamed"
    assert sorted(os.listdir(space)) == ["folder", "three", "two"]
    assert ((space / "two").read_text(), (space / "two").stat().st_ino) == ("one", inode)
    assert (space / "folder").read_text() == "three"
    assert (space / "three/inner").read_text() == "folder/inner"


def test_user_attributes_are_kept_and_others_refused(store):
    file = store.namespace() / "file"
    file.touch()
    large = os.urandom(64 * KIB)
    os.setxattr(file, "user.large", large, os.XATTR_CREATE)
    os.setxattr(file, "user.empty", b"")
    os.setxattr(file, "user.gone", b"x")
    os.setxattr(file.parent, "user.folder", b"y")
    os.removexattr(file, "user.gone")
    assert error_of(os.setxattr, file, "user.large", b"", os.XATTR_CREATE) == errno.EEXIST
    assert error_of(os.setxattr, file, "user.gone", b"", os.XATTR_REPLACE) == errno.ENODATA
    assert error_of(os.setxattr, file, "user.more", large) == errno.ENOSPC
    assert error_of(os.setxattr, file, "trusted.x", b"") in (errno.EOPNOTSUPP, errno.EPERM)
    remount(store)
    assert {name: os.getxattr(file, name) for name in os.listxattr(file)} == {
        "user.large": large, "user.empty": b""}
    assert os.getxattr(file.parent, "user.folder") == b"y"
    assert error_of(os.getxattr, file, "user.gone") == errno.ENODATA


@SMALL_AND_LARGE
def test_random_writes_and_truncations_match_a_file_of_the_host(store, machine, size):
    paths = store.namespace() / "file", machine.root / "model"
    for seed in range(3):
        for path in paths:
            chance = random.Random(seed)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT)
            for _ in range(200):
                offset, length = chance.randrange(size), chance.randrange(1, size // 8)
                if chance.random() < 0.1:
                    os.ftruncate(descriptor, offset)
                else:
                    os.pwrite(descriptor, chance.randbytes(length), offset)
                if chance.random() < 0.05:
                    os.fsync(descriptor)
            os.close(descriptor)
            run("fallocate", "--punch-hole", "--offset", size // 5, "--length", size // 7, path)
        remount(store)
        assert paths[0].read_bytes() == paths[1].read_bytes(), f"seed {seed}"


def test_a_sparse_file_costs_and_copies_only_what_it_holds(store, machine):
    path, data = store.namespace() / "sparse", os.urandom(64 * KIB)
    with open(path, "w+b", buffering=0) as file:
        os.pwrite(file.fileno(), data, 100 * GIB)
        file.truncate(TIB)
        assert file.seek(0, os.SEEK_DATA) == 100 * GIB
        assert file.seek(100 * GIB, os.SEEK_HOLE) == 100 * GIB + len(data)
    assert disk_usage(path) == len(data)
    run("cp", path, machine.root / "copy")
    assert store.read(100 * GIB - 1, len(data) + 2, machine.root / "copy") == b"\0" + data + b"\0"


@SMALL_AND_LARGE
def test_a_shared_mapping_is_seen_at_once_and_is_durable_after_msync(store, size):
    path, data = store.namespace() / "mapped", os.urandom(size)
    with open(path, "w+b") as file:
        file.truncate(size)
        with mmap.mmap(file.fileno(), size) as memory:
            memory[:] = data
            assert path.read_bytes() == data
            memory.flush()
    store.stop_daemon()
    store.mount()
    assert path.read_bytes() == data


@SMALL_AND_LARGE
@pytest.mark.parametrize("copy", ["cp {0} {1}", "tar -cS -C $(dirname {0}) mapped | tar -xO > {1}"])
def test_a_copy_has_what_was_written_to_a_mapping_that_is_still_there(store, machine, size, copy):
    # In a process of its own: one that closed an inherited descriptor would write the pages back.
    script = ("import mmap, sys; file = open(sys.argv[1], 'w+b'); size = int(sys.argv[2]); "
              "file.truncate(size); memory = mmap.mmap(file.fileno(), size); "
              "memory[:] = b'x' * size; print(flush=True); input()")
    path = store.namespace() / "mapped"
    writer = machine.start(sys.executable, "-c", script, path, size,
                           stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with writer:
        assert writer.stdout.readline() == b"\n"
        run("sh", "-ec", copy.format(path, machine.root / "copy"))
    assert (machine.root / "copy").read_bytes().count(b"x") == size


@pytest.mark.parametrize("lock", ["flock", "lockf"])
def test_a_lock_keeps_another_process_out(store, lock):
    path = store.namespace() / "file"
    attempt = [sys.executable, "-c", f"import fcntl, sys; fcntl.{lock}(open(sys.argv[1], 'a'), "
               "fcntl.LOCK_EX | fcntl.LOCK_NB)", path]
    with open(path, "w") as file:
        getattr(fcntl, lock)(file, fcntl.LOCK_EX)
        assert "BlockingIOError" in run(*attempt, code=1).stderr
    run(*attempt)


@SMALL_AND_LARGE
def test_a_file_that_is_unlinked_while_open_lasts_until_it_is_closed(store, size):
    space, data = store.namespace(), os.urandom(size)
    with open(space / "file", "w+b", buffering=0) as file:
        file.write(data)
        os.unlink(space / "file")
        os.rmdir(space)
        file.write(b"more")
        os.fsync(file.fileno())
        store.run("gc")
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        assert os.pread(file.fileno(), 2 * size, 0) == data + b"more"
        assert os.fstat(file.fileno()).st_nlink == 0
        assert os.listdir(store.objects) == []
    wait_until(lambda: store.status()["store"]["data_bytes"] == 0)
    store.check()


def test_a_removed_folder_is_empty_to_a_process_that_is_in_it(store):
    folder = store.namespace() / "folder"
    folder.mkdir()
    assert run("sh", "-ec", "rmdir ../folder; ls", cwd=folder).stdout == ""


def test_a_crash_frees_a_file_that_was_unlinked_and_open(store):
    path = store.namespace() / "file"
    with open(path, "wb", buffering=0) as file:
        file.write(os.urandom(8 * MIB))
        path.unlink()
        os.fsync(file.fileno())
        assert store.status()["store"]["data_bytes"] == 8 * MIB
        store.stop_daemon()
        descriptor = os.open(os.devnull, os.O_RDONLY)
        os.dup2(descriptor, file.fileno())  # Closes the dead one, and hides its error.
        os.close(descriptor)
    store.mount()
    wait_until(lambda: store.status()["store"]["data_bytes"] == 0)


def test_status_counts_each_namespace_and_removing_gives_the_space_back(store):
    used, on_host = store.status()["store"]["used_bytes"], disk_usage(store.segment)
    small, large = store.namespace("small"), store.namespace("large")
    for number in range(5000):
        (small / str(number)).write_bytes(os.urandom(10_000))
    (large / "folder").mkdir()
    (large / "folder/file").write_bytes(os.urandom(100 * MIB))
    run("sync", large)
    status = store.status()
    assert status["namespaces"] == [{"name": "large", "objects": 2, "bytes": 100 * MIB},
                                    {"name": "small", "objects": 5000, "bytes": 50_000_000}]
    assert status["store"]["used_bytes"] > used + 140 * MIB
    assert "5000 objects" in store.run("status").stdout

    run("rm", "-r", small, large)
    assert store.status()["namespaces"] == []
    wait_until(lambda: store.status()["store"]["used_bytes"] < used + 16 * MIB, 60)
    wait_until(lambda: disk_usage(store.segment) < on_host + 32 * MIB, 60)
    store.check()


@pytest.mark.parametrize("size", [10 * KIB, MIB])
def test_a_full_store_refuses_files_keeps_the_others_and_can_be_emptied(machine, size):
    store = machine.store(capacity="64m").mount()
    space, data = store.namespace(), os.urandom(size)

    def fill():
        for count in range(64 * MIB // size):
            try:
                (space / str(count)).write_bytes(data)
            except OSError as failure:
                assert failure.errno == errno.ENOSPC
                return count

    count = fill()
    assert count * size > 16 * MIB
    remount(store)
    assert all((space / str(number)).read_bytes() == data for number in range(count))
    for path in space.iterdir():
        path.unlink()
    assert fill() > count * 0.9
    store.check()


def test_a_listing_meets_each_lasting_name_once_while_others_come_and_go(store):
    space = store.namespace()
    lasting = [f"lasting {number}" for number in range(10_000)]
    for name in lasting:
        os.mknod(space / name)
    done, changes = threading.Event(), []

    def churn():
        while not done.is_set():
            os.mknod(space / f"passing {len(changes)}")
            if len(changes) >= 500:
                os.unlink(space / f"passing {len(changes) - 500}")
            changes.append(None)

    thread = threading.Thread(target=churn)
    thread.start()
    try:
        while len(changes) < 3000:
            assert thread.is_alive()
            listed = os.listdir(space)
            assert sorted(name for name in listed if name[0] == "l") == sorted(lasting)
    finally:
        done.set()
        thread.join()
    store.check()


def test_a_read_only_mount_reads_and_refuses_changes(store):
    space = store.namespace()
    (space / "file").write_text("text")
    store.unmount()
    store.mount("-o", "ro")
    assert (space / "file").read_text() == "text"
    assert error_of((space / "file").write_text, "other") == errno.EROFS
    assert error_of((space / "file").unlink) == errno.EROFS
    assert error_of((store.objects / "new").mkdir) == errno.EROFS

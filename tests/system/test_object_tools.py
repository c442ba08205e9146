"""Everyday programs at work in a namespace."""

import hashlib
import os
import random
import sqlite3
import subprocess
import sys

import pytest

from support.machine import GIB, MIB, SOURCE, run
from support.trees import assert_same_tree

pytestmark = pytest.mark.fuse

# It prints each row's number once the row is committed.
SQLITE_WRITER = """
import itertools, os, sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
assert database.execute("pragma journal_mode = wal").fetchone() == ("wal",)
database.executescript('''
    pragma synchronous = full; pragma wal_autocheckpoint = 50;
    create table if not exists rows (number integer primary key, data blob);
    create index if not exists by_data on rows (data)''')
for number in itertools.count(database.execute("select count(*) from rows").fetchone()[0]):
    database.execute("insert into rows values (?, ?)", (number, os.urandom(number * 37 % 9000)))
    print(number, flush=True)
"""


def test_rsync_copies_the_system_headers_in_and_out(store, machine):
    space = store.namespace()
    run("rsync", "-aX", "/usr/include/", space)
    store.check()
    store.mount()
    run("rsync", "-aX", f"{space}/", machine.root / "back")
    assert_same_tree("/usr/include", machine.root / "back")


def test_tar_extracts_and_finds_no_difference(store, machine):
    space, archive = store.namespace(), machine.root / "headers.tar"
    run("tar", "-cf", archive, "--hard-dereference", "-C", "/usr/include", "c++", "linux")
    run("tar", "-xpf", archive, "-C", space)
    store.check()
    store.mount()
    assert_same_tree("/usr/include/c++", space / "c++")
    assert_same_tree("/usr/include/linux", space / "linux")


def test_git_clones_commits_collects_and_checks(store, machine):
    def git(folder, *words):
        return run("git", "-C", folder, "-c", "user.name=Test", "-c", "user.email=test@invalid",
                   "-c", "gc.auto=0", *words).stdout

    origin, clone = machine.folder("origin"), store.namespace() / "clone"
    git(origin, "init")
    for part in ("store", "core", "docs"):
        run("cp", "-r", SOURCE / part, origin)
        git(origin, "add", ".")
        git(origin, "commit", "-m", part)
    git(origin, "clone", ".", clone)
    git(clone, "mv", "core", "moved")
    git(clone, "commit", "-m", "Move")
    git(clone, "gc", "--aggressive", "--prune=now")
    store.check()
    store.mount()
    assert git(clone, "fsck", "--full", "--strict") == ""
    assert git(clone, "status", "--porcelain") == ""
    assert git(clone, "rev-parse", "HEAD~") == git(origin, "rev-parse", "HEAD")


def test_sqlite_in_wal_mode_keeps_every_commit_when_the_daemon_is_killed(store, machine):
    path = store.namespace() / "data.db"
    for rows in (5, 300, 700):
        writer = machine.start(sys.executable, "-c", SQLITE_WRITER, path, text=True,
                               stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        committed = [int(writer.stdout.readline()) for _ in range(rows)]
        store.stop_daemon()
        committed += map(int, writer.communicate(timeout=30)[0].split())
        store.mount()
        database = sqlite3.connect(path)
        assert database.execute("pragma integrity_check").fetchall() == [("ok",)]
        count, last = database.execute("select count(*), max(number) from rows").fetchone()
        database.close()
        assert count == last + 1 > committed[-1]
    store.check()


def test_a_file_of_two_gibibytes_round_trips_past_the_log(machine):
    store = machine.store(capacity="3g").mount()
    path, written = store.namespace() / "large", hashlib.sha1()
    noise = random.Random(1).randbytes(2 * MIB)
    with open(path, "wb") as file:
        for number in range(2 * GIB // MIB):
            piece = noise[number:number + MIB]
            file.write(piece)
            written.update(piece)
        os.fsync(file.fileno())
    assert store.status()["counters"]["log_bytes"] < 2 * GIB / 50
    store.check()
    store.mount()
    with open(path, "rb") as file:
        assert hashlib.file_digest(file, "sha1").digest() == written.digest()

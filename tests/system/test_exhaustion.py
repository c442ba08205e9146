"""A daemon that runs out of threads, memory or slots fails the command, and goes on serving."""

import errno
import os
import re
import resource
import subprocess
from pathlib import Path

import pytest

from support.control import ask, line
from support.machine import KIB, LOGSTORFS, MIB, error_of, is_mounted, run, wait_until

pytestmark = pytest.mark.fuse

UNLUCKY_SIZE = 400 * KIB


def preloading(machine, source):
    """Put before a command, this runs it with some library functions replaced."""
    shim = machine.root / "shim.so"
    run("c++", "-std=c++20", "-shared", "-fPIC", "-xc++", "-o", shim, "-", input=source)
    return ["env", f"LD_PRELOAD={shim}"]


def without_threads_while(machine, condition):
    return preloading(machine, f"""
        #include <dlfcn.h>
        #include <errno.h>
        #include <unistd.h>
        using Create = int(void*, void*, void*, void*);
        extern "C" int pthread_create(void* a, void* b, void* c, void* d) {{
          static int count = 0;
          if (++count, {condition}) return EAGAIN;
          return reinterpret_cast<Create*>(dlsym(RTLD_NEXT, "pthread_create"))(a, b, c, d);
        }}""")


def test_without_threads_commands_fail_and_a_signal_still_closes_the_store(machine):
    switch = machine.root / "no threads"
    store = machine.store().mount_in_foreground(
        *without_threads_while(machine, f'access("{switch}", F_OK) == 0'))
    switch.touch()
    for target in (store.folder, store.config):
        assert "cannot start a thread" in run(LOGSTORFS, "status", target, code=1).stderr
    switch.unlink()
    store.snapshot()
    switch.touch()
    store.write(0, b"unflushed")
    store.process.terminate()
    assert store.process.wait(30) == 0
    assert store.mount().messages == "" and store.read(0, 9) == b"unflushed"


def test_a_mount_whose_request_threads_cannot_start_fails_cleanly(machine):
    store = machine.store()
    # The 12 request threads start last, after about as many others.
    failure = run(*without_threads_while(machine, "count > 17"), LOGSTORFS, "mount", "-f",
                  store.config, store.folder, code=1)
    assert "cannot start a thread" in failure.stderr and not is_mounted(store.folder)
    assert store.mount().messages == ""


def test_a_command_that_cannot_start_its_own_thread_says_so(machine, store):
    store.snapshot()
    failure = run(*without_threads_while(machine, "true"), LOGSTORFS, "send", store.folder, "1",
                  code=1)
    assert "cannot start a thread" in failure.stderr


def test_an_allocation_that_fails_takes_only_its_request_with_it(machine):
    store = machine.store().mount_in_foreground(*preloading(machine, f"""
        #include <cstdlib>
        #include <new>
        static size_t checked(size_t size) {{
          return size == {UNLUCKY_SIZE} ? throw std::bad_alloc() : size;
        }}
        void* operator new(size_t size) {{ return std::malloc(checked(size)); }}
        void* operator new(size_t size, std::align_val_t unit) {{
          return std::aligned_alloc(static_cast<size_t>(unit), checked(size));
        }}"""))
    store.write(0, b"data")
    answer = ask(store, line(command="snapshot-create", label="x" * (UNLUCKY_SIZE - 1)))
    assert answer["error"] == "out of memory"
    assert error_of(store.read, 0, UNLUCKY_SIZE) == errno.EIO
    assert store.read(0, 4) == b"data" and store.snapshot().name == "1"
    store.check()


@pytest.mark.parametrize("room", [0, 10 * MIB])
def test_at_its_limit_of_address_space_the_daemon_survives_large_requests(machine, room):
    store = machine.store().mount_in_foreground("env", "MALLOC_ARENA_MAX=1")
    store.write(0, b"data")
    size = int(re.search(r"VmSize:\s+(\d+)", Path(f"/proc/{store.pid}/status").read_text())[1])
    resource.prlimit(store.pid, resource.RLIMIT_AS, (size * KIB + room, resource.RLIM_INFINITY))
    for count in (1_000, 100_000, 1_000_000, 100_000):
        assert "error" in ask(store, line(command="snapshot-delete", snapshots=[[]] * count))
        assert store.read(0, 4) == b"data"
    resource.prlimit(store.pid, resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
    store.snapshot()
    store.check()


def test_stalled_streams_keep_out_only_further_streams(machine, store):
    store.write(0, os.urandom(MIB))
    store.snapshot()
    stream = subprocess.run([LOGSTORFS, "send", store.folder, "1"], stdout=subprocess.PIPE,
                            check=True, timeout=60).stdout
    for offset in range(8):
        store.write(offset * MIB, os.urandom(MIB))
    store.snapshot()
    senders = [machine.start(LOGSTORFS, "send", store.folder, "2", stdout=subprocess.PIPE)
               for _ in range(15)]
    assert all(sender.stdout.read(1) for sender in senders)
    receiver = machine.start(LOGSTORFS, "receive", store.folder, stdin=subprocess.PIPE,
                             stdout=subprocess.DEVNULL)
    wait_until(lambda: pipes_of(store) == 16)

    assert "16 streams" in run(LOGSTORFS, "send", store.folder, "1", code=1).stderr
    assert store.state() == "ok" and store.snapshot().name == "3"
    receiver.communicate(stream, timeout=60)
    assert receiver.returncode == 0
    run(LOGSTORFS, "send", store.folder, "1")


def pipes_of(store):
    return run("find", f"/proc/{store.pid}/fd", "-lname", "pipe:*", code=None).stdout.count("\n")

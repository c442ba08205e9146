"""Bad messages on the control socket of a test's own mount, in both directions."""

import contextlib
import signal
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.control import answer_on, ask, connect, line, prefix_of
from support.machine import LOGSTORFS, MIB, run, wait_until

pytestmark = pytest.mark.fuse

DEEP = b'{"command":"status","result":' + b"[" * 500_000 + b"]" * 500_000 + b',"a":1,"b":2}\n'
WIDE = b"{" + b",".join(b'"%x":0' % key for key in range(300_000)) + b"}\n"
NOT_MESSAGES = [b"\n", b"nonsense\n", b"[]\n", b"null\n", b"{}\n", b'{"a":"\xff"}\n',
                b'{"a":1e999}\n', b'{"command":"ping"}\0junk\n', DEEP, WIDE]


def test_a_bad_request_is_refused_and_changes_nothing(store):
    store.snapshot()
    source = list(bytes(store.machine.folder("source")))
    requests = NOT_MESSAGES + [line(command=each) for each in (None, 1, [], {}, "", "unknown")] + [
        line(command="snapshot-create", label=each) for each in (None, 1, [], "a\0b", "\u202e")
    ] + [
        line(command="snapshot-delete", snapshots=each) for each in ("1", [1], ["1", None], {})
    ] + [
        line(command="scrub", rate=each) for each in (-1, 1e300, 0.5, "1", None, True, 1 << 64)
    ] + [
        line(command="objects-import", folder=folder, namespace=name) for folder, name in (
            (source, "text"), (source, [353]), (source, [-1]), (source, [97.5]), (source, []),
            (source + [0, 97], [97]), ([], [97]), ([97] * MIB, [97]), (source, [97] * MIB))
    ] + [line(command="rollback", snapshot="1"), line(command="rollback", snapshot=1, discard=1),
         line(command="gc"), line(command="gc", mode=1), line(command="gc", mode="\x1b[2J")]
    for request in requests:
        answer = ask(store, request)
        assert "error" in answer and answer["error"].isprintable(), request[:100]
    assert "longer than 4194304 bytes" in ask(store, b" " * 16 * MIB)["error"]
    status = store.status()
    assert (status["snapshots"]["count"], status["namespaces"]) == (1, [])
    store.check()


def test_requests_that_are_never_finished_are_limited_in_number_and_time(store):
    connections = [connect(store) for _ in range(128)]
    for connection in connections:
        connection.sendall(b'{"command":')
    assert "128 commands" in run(LOGSTORFS, "status", store.folder, code=1).stderr
    store.write(0, b"the tree is still served")
    # Nor does a trickle keep one open.
    with pytest.raises(BrokenPipeError):
        for _ in range(300):
            connections[0].sendall(b" ")
            time.sleep(0.1)
    assert all("not finished" in answer_on(each)["error"] for each in connections)
    connect(store).sendall(b"{")
    store.check()


def test_a_command_that_never_reads_holds_nothing_up(store):
    connect(store).sendall(line(command="await-exit"))
    connect(store).sendall(line(command="scrub", rate=1))
    for _ in range(500):
        assert ask(store, line(command="ping")) == {"result": {}}
    store.check()


def test_commands_give_up_on_a_stopped_daemon_and_heed_ctrl_c(machine, store):
    scrub = machine.start(LOGSTORFS, "scrub", store.folder, "--rate", "1", stderr=subprocess.PIPE)
    status = Path(f"/proc/{scrub.pid}/status")
    wait_until(lambda: int(status.read_text().split("SigCgt:")[1].split()[0], 16) & 2)
    signal.pidfd_send_signal(store.daemon, signal.SIGSTOP)
    scrub.send_signal(signal.SIGINT)
    assert b"interrupted" in scrub.communicate(timeout=5)[1]
    with ThreadPoolExecutor() as pool:
        waits = [pool.submit(run, LOGSTORFS, command, store.folder, code=1, timeout=30)
                 for command in ("status", "unmount")]
        again = run(LOGSTORFS, "mount", store.config, machine.folder("other"), code=1, timeout=30)
        assert "is in use" in again.stderr
        assert all("does not answer" in each.result().stderr for each in waits)
    signal.pidfd_send_signal(store.daemon, signal.SIGCONT)
    store.check()


@pytest.fixture
def answered_with(store):
    """Stands in for the store's daemon, and runs a command that gets the given bytes from it."""
    prefix = prefix_of(store)
    store.stop_daemon()

    def serve(listener, answer):
        with contextlib.suppress(OSError), listener.accept()[0] as connection:
            connection.settimeout(30)
            connection.sendall(answer)
            while connection.recv(MIB):
                pass

    def run_command(answer, *words, code=1):
        with socket.socket(socket.AF_UNIX) as listener:
            listener.settimeout(30)
            listener.bind(f"\0{prefix}mock")
            listener.listen()
            server = threading.Thread(target=serve, args=(listener, answer))
            server.start()
            result = run(LOGSTORFS, *words, store.folder, code=code, timeout=30)
            server.join()
        return result

    return run_command


def test_a_bad_answer_is_an_error_of_one_printable_line(answered_with):
    answers = NOT_MESSAGES + [
        line(error=1), line(error="\x1b[2J\nforged", fault=-1), line(error="x", fault="y"),
        line(error="x" * MIB, fault=1e300), line(progress=1), line(progress="x", done=-1, total={})
    ] + [line(result=each) for each in (None, 1, [], {}, {"snapshots": [{}], "store": 1})]
    for words in (["status"], ["snapshot", "list"], ["snapshot", "create"], ["scrub"], ["gc"]):
        for answer in answers:
            message = answered_with(answer, *words).stderr.removesuffix("\n")
            assert message.isprintable() and 0 < len(message) < 3000, (words, answer[:100])


def test_an_answer_that_is_endless_or_never_finished_is_given_up(answered_with):
    assert "longer than" in answered_with(b" " * 257 * MIB, "status").stderr
    assert "does not answer" in answered_with(b'{"result":', "status").stderr

"""Speaks the protocol of the control socket by hand, to a test's own daemon."""

import contextlib
import json
import os
import socket
import struct
from pathlib import Path


def line(**message):
    return json.dumps(message).encode() + b"\n"


def prefix_of(store):
    device = store.folder.stat().st_dev
    return f"logstorfs/{os.major(device)}:{os.minor(device)}/"


def abstract_name_of(store):
    [name] = {entry.partition(" @")[2] for entry in Path("/proc/net/unix").read_text().split("\n")
              if f" @{prefix_of(store)}" in entry}
    return name


def connect(store):
    """Connects as the commands of release 0.1.0 do."""
    connection = socket.socket(socket.AF_UNIX)
    store.machine.at_exit(connection.close)
    connection.settimeout(30)
    connection.connect("\0" + abstract_name_of(store))
    peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    assert struct.unpack("3i", peer)[0] == store.pid
    return connection


def answer_on(connection):
    with connection.makefile("rb") as answers:
        return json.loads(answers.readline())


def ask(store, request):
    with connect(store) as connection:
        with contextlib.suppress(BrokenPipeError, ConnectionResetError):
            connection.sendall(request)
        return answer_on(connection)

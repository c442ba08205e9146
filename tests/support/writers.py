"""Numbered pieces of data, written to an image or a namespace, that can be verified later."""

import contextlib
import errno
import os
import random
import time

from support.machine import KIB, MIB, punch

KINDS = ["image", "large file", "small files"]


class Writer:
    """Writes to a mounted store as one of KINDS, and remembers what was accepted."""

    def __init__(self, store, kind):
        self.store, self.kind = store, kind
        self.size = 16 * KIB if kind == "small files" else 64 * KIB
        self.noise = random.Random(kind).randbytes(self.size - 8)
        self.first = self.end = 0
        if kind != "image":
            self.folder = store.namespace(kind)

    def piece(self, number):
        return number.to_bytes(8, "big") + self.noise

    def place(self, number):
        if self.kind == "image":
            return self.store.disk, number * self.size
        if self.kind == "large file":
            file, index = divmod(number, 4 * MIB // self.size)
            return self.folder / str(file), index * self.size
        return self.folder / str(number), 0

    def write(self, total):
        for _ in range(total // self.size):
            path, offset = self.place(self.end)
            with open(os.open(path, os.O_WRONLY | os.O_CREAT), "wb", buffering=0) as file:
                rest = self.piece(self.end)
                while rest:
                    rest = rest[os.pwrite(file.fileno(), rest, offset + self.size - len(rest)):]
            self.end += 1

    def fill(self):
        """Writes until it is refused for lack of space, which must not take long."""
        while True:
            start = time.monotonic()
            try:
                self.write(self.size)
            except OSError as failure:
                assert failure.errno == errno.ENOSPC
                assert time.monotonic() - start < 10
                return

    def sync(self):
        with open(self.place(self.end - 1)[0], "rb") as file:
            os.fsync(file.fileno())

    def free(self, total):
        """Discards or unlinks the oldest pieces. `total` is a multiple of 4 MiB."""
        count = total // self.size
        assert self.first + count < self.end
        if self.kind == "image":
            punch(self.store.disk, self.first * self.size, total)
        else:
            for path in {self.place(self.first + index)[0] for index in range(count)}:
                path.unlink()
        self.first += count

    def verify(self, end=None):
        for number in range(self.first, self.end if end is None else end):
            path, offset = self.place(number)
            assert self.store.read(offset, self.size, path) == self.piece(number), number

    def verify_whole_or_absent(self, first):
        """For pieces that were accepted, but never acknowledged as durable."""
        for number in range(first, self.end):
            path, offset = self.place(number)
            with contextlib.suppress(FileNotFoundError):
                assert self.store.read(offset, self.size, path) in (
                    self.piece(number), bytes(self.size), b""), number

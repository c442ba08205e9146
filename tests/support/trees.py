"""Compares folder trees."""

import hashlib
import os
import stat


def describe(path):
    info = os.lstat(path)
    owner = (info.st_uid, info.st_gid) if os.geteuid() == 0 else None
    contents = None
    if stat.S_ISLNK(info.st_mode):
        contents = os.readlink(path)
    elif stat.S_ISREG(info.st_mode):
        with open(path, "rb") as file:
            contents = hashlib.sha1(file.read()).hexdigest()
    attributes = {name: os.getxattr(path, name)
                  for name in os.listxattr(path, follow_symlinks=False) if name.startswith("user.")}
    return oct(info.st_mode), owner, info.st_mtime_ns // 10**9, contents, attributes


def assert_same_tree(expected, found):
    """Compares names, bytes, links, modes, user attributes, seconds of mtime, and owners."""
    assert describe(found) == describe(expected), found
    if stat.S_ISDIR(os.lstat(expected).st_mode):
        names = sorted(os.listdir(expected))
        assert sorted(os.listdir(found)) == names, found
        for name in names:
            assert_same_tree(os.path.join(expected, name), os.path.join(found, name))

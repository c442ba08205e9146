"""Who owns what in objects/, when more than one user is about."""

import os
import stat

import pytest

from support.machine import AS_NOBODY, NOBODY, run

pytestmark = [pytest.mark.fuse, pytest.mark.root]


def describe(path):
    info = path.lstat()
    return info.st_uid, info.st_gid, stat.S_IMODE(info.st_mode)


@pytest.fixture
def tree(machine):
    top = machine.folder("source")
    top.chmod(0o755)
    for name, owner in (("theirs", 0), ("own", NOBODY)):
        (top / name).write_text(name)
        os.chown(top / name, owner, owner)
        (top / name).chmod(0o6755)
    return top


def test_what_an_ordinary_user_imports_is_theirs_to_remove(machine, tree):
    output = machine.run_as_owner(f"""
        user logstorfs mount store.toml tree
        user logstorfs objects import tree {tree} ns
        user stat -c '%u %g %a' tree/objects/ns tree/objects/ns/theirs tree/objects/ns/own
        user rm -rf tree/objects/ns
        user logstorfs unmount tree
    """)
    assert output.splitlines()[-3:] == [f"{NOBODY} {NOBODY} {mode}" for mode in (755, 755, 6755)]


def test_an_import_by_root_keeps_owners_and_leaves_objects_to_the_stores_owner(machine, tree):
    output = machine.run_as_owner(f"""
        logstorfs objects import store.toml {tree} ns
        user logstorfs mount store.toml tree
        user mkdir tree/objects/mine
        user stat -c '%u %g %a' tree/objects/ns/theirs tree/objects/ns/own
        user logstorfs unmount tree
    """)
    assert output.splitlines()[-2:] == ["0 0 6755", f"{NOBODY} {NOBODY} 6755"]


def test_objects_can_be_given_to_another_user_for_good(machine):
    machine.root.chmod(0o755)
    store = machine.store().mount("-o", "allow_other")
    assert "denied" in run(*AS_NOBODY, "mkdir", store.objects / "ns", code=1).stderr
    os.chown(store.objects, NOBODY, -1)
    store.check()
    store.mount("-o", "allow_other")
    run(*AS_NOBODY, "mkdir", store.objects / "ns")
    assert describe(store.objects) == (NOBODY, 0, 0o755)


@pytest.mark.parametrize("change", [": > {}", "echo >> {}", "truncate -s 1 {}"])
def test_a_change_by_an_ordinary_user_clears_the_set_id_bits(machine, change):
    machine.root.chmod(0o755)
    file = machine.store().mount("-o", "allow_other").namespace() / "file"
    file.write_text("text")
    file.chmod(0o6777)
    run("sh", "-ec", change.format(file))
    assert describe(file) == (0, 0, 0o6777)
    run(*AS_NOBODY, "sh", "-ec", change.format(file))
    assert describe(file) == (0, 0, 0o777)

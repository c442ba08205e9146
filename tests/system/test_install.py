"""The Debian package, and `meson install` from a clone, each used away from the source."""

import re
import shutil

import pytest

from support.machine import BUILD, SOURCE, Machine, run
from support.private_root import PrivateRoot

# Alone, because `mount -o loop` opens every loop device.
pytestmark = [pytest.mark.fuse, pytest.mark.root, pytest.mark.alone, pytest.mark.timeout(2400)]

MAIN_JOB = """
    logstorfs create store.toml --size 1g --capacity 1g
    mkdir tree files
    logstorfs mount store.toml tree
    trap 'logstorfs unmount --recursive tree' ERR
    loop=$(logstorfs attach tree)
    mkfs.ext4 -q $loop
    mount $loop files
    cp -a /usr/include/linux files
    logstorfs snapshot create tree --freeze --label first
    cp tree/snapshots/first backup.img
    logstorfs unmount --recursive tree
    fsck -t fuse.logstorfs -n $PWD/store.toml
    mount -o loop,ro backup.img files
    diff -r /usr/include/linux files/linux
    umount files
    man -w logstorfs logstorfs-fsck fsck.fuse.logstorfs logstorfs.toml
    systemd-analyze verify logstorfs@store.service
    zsh -fc 'autoload compinit; compinit -D -u; [[ $_comps[logstorfs] == _logstorfs ]]'
"""
ON_CEPH = """
    printf '[log]\\npath = "rbd:a/b"\\n[[store.segment]]\\npath = "rbd:a/c"' > ceph.toml
    logstorfs create ceph.toml
"""


def run_the_main_job(root):
    root.hide_the_source()
    result = root.shell(MAIN_JOB)
    assert "store.toml: clean; snapshots: 1" in result.stdout
    assert "logstorfs@" not in result.stderr


@pytest.fixture(scope="module", params=[pytest.param(["--from", BUILD], id="prebuilt"),
                                        pytest.param([], id="compiled", marks=pytest.mark.slow)])
def packages(request):
    with Machine() as machine:
        built = run(SOURCE / "packaging/make-deb", *request.param, machine.root,
                    timeout=2000).stdout.split()
        yield {re.search(r"([^/_]+)_[^/]*$", path)[1]: path for path in built}


def test_the_package_does_the_main_job_and_is_purged_whole(machine, packages):
    root = PrivateRoot(machine)
    root.shell(f"dpkg --install {packages['logstorfs']}")
    run_the_main_job(root)
    assert root.shell("command -v logstorfs").stdout == "/usr/bin/logstorfs\n"
    left = root.shell("dpkg --purge logstorfs >&2; find /usr/{bin,sbin,share/man,lib/systemd} "
                      "-name '*logstorfs*'")
    assert left.stdout == ""


def test_the_package_depends_on_all_that_it_loads_and_not_on_ceph(machine, packages):
    depends = run("dpkg-deb", "--field", packages["logstorfs"], "Depends").stdout
    named = {each.split()[0] for each in depends.split(",")}
    assert "fuse3" in named and not re.search("rbd|rados|-dev", depends)
    run("dpkg-deb", "--extract", packages["logstorfs"], machine.root)
    for program in (machine.root / "usr/bin").iterdir():
        needed = re.findall(r"NEEDED +(lib\S+)", run("objdump", "-p", program).stdout)
        assert needed
        for library in needed:
            owner = run("dpkg-query", "--search", f"*/{library}").stdout.split(": ")[0]
            names = run("dpkg-query", "--show", "--showformat=${Package} ${Provides}", owner).stdout
            assert named & set(re.split("[ ,]", names)), library


def test_without_librbd_files_work_and_ceph_gets_a_clear_error(machine, packages):
    root = PrivateRoot(machine)
    root.shell(f"dpkg --install {packages['logstorfs']}; rm /usr/lib/*/lib{{rbd,rados}}.so*")
    assert "install librbd1" in root.shell(ON_CEPH, code=1).stderr
    root.shell("logstorfs create store.toml; logstorfs-fsck store.toml")


def test_the_library_s_package_builds_the_example(machine, packages):
    root = PrivateRoot(machine)
    shutil.copy(SOURCE / "docs/example.cpp", root.home)
    root.hide_the_source()
    root.shell(f"""dpkg --install {packages['libsphere-dev']}
                   g++ -std=c++20 example.cpp -o example $(pkg-config --cflags --libs sphere)""")
    assert (root.home / "example").exists()


@pytest.mark.slow
def test_a_clone_is_installed_by_meson_even_without_ceph_s_headers(machine):
    # Through a repository of its own, so that changes which are not committed are tested too.
    origin = machine.root / "origin"
    git = ["git", f"--git-dir={origin}", f"--work-tree={SOURCE}"]
    run("git", "init", "--bare", origin)
    run(*git, "add", "--all")
    run(*git, "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-mAll")
    root = PrivateRoot(machine)
    root.shell(f"""mv /usr/include/rbd /usr/include/hidden
                   git clone file://{origin} clone
                   cd clone
                   meson setup build -Dwerror=true && ninja -C build && meson install -C build
                   mv /usr/include/hidden /usr/include/rbd
                   meson configure build -Dceph=enabled && ninja -C build build.ninja
                   cd .. && rm -rf clone""", timeout=2000)
    run_the_main_job(root)
    assert root.shell("command -v logstorfs").stdout == "/usr/local/bin/logstorfs\n"
    assert "built without Ceph" in root.shell(ON_CEPH, code=1).stderr

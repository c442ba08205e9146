"""fstab, the systemd unit and syslog, with the programs installed in a private view."""

import configparser
import re
import socket

import pytest

from support.machine import BUILD, LOGSTORFS, SOURCE, is_mounted, run, wait_until
from support.private_root import PrivateRoot

# Alone, because `mount -o loop` and `losetup --list` open every loop device.
pytestmark = [pytest.mark.fuse, pytest.mark.root, pytest.mark.alone]

PAGE = (SOURCE / "docs/service.md").read_text()


@pytest.fixture
def root(machine):
    private = PrivateRoot(machine)
    private.shell(f"meson install -C {BUILD} --no-rebuild --quiet")
    return private


def fstab_lines(containing):
    blocks = re.findall(r"```fstab\n(.*?)```", PAGE, re.S)
    (block,) = [each for each in blocks if containing in each]
    return block


def listener(machine, name):
    receiver = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    machine.at_exit(receiver.close)
    receiver.bind(name)
    receiver.settimeout(60)
    return receiver


def test_the_manual_s_fstab_mounts_a_store_and_the_filesystem_on_it(root):
    (root.home / "fstab").write_text(fstab_lines("fuse.logstorfs  defaults"))
    output = root.shell("""
        cp fstab /etc/fstab && mount -t tmpfs none /srv && mkdir /srv/{tree,files}
        logstorfs create /srv/store.toml --size 1g
        mount /srv/tree && mkfs.ext4 -q /srv/tree/disk.img && umount /srv/tree
        mount -a && mount -a
        echo kept > /srv/files/note
        umount /srv/files && logstorfs unmount /srv/tree
        fsck -T -n /srv/tree
        mount -o ro /srv/tree && mount -o ro /srv/files
        cat /srv/files/note
        findmnt -no OPTIONS /srv/tree
        logstorfs snapshot create /srv/tree 2>&1 || true
        logstorfs unmount -R /srv/tree
    """).stdout.splitlines()
    assert "clean" in output[0] and output[1] == "kept"
    assert output[2].startswith("ro,") and "read-only" in output[3]


@pytest.mark.parametrize("options, shown", [
    ("defaults,nofail,noauto,_netdev,wait=60,x-systemd.automount,X-mount.mkdir", "rw,"),
    ("ro,nosuid,nodev,noexec,noatime,allow_other", "ro,nosuid,nodev,noexec,noatime"),
    ("rw,relatime,lazytime,user,exec,dirsync,comment=some", "dirsync")])
def test_fstab_takes_the_usual_options(root, options, shown):
    output = root.shell(f"""
        logstorfs create store.toml && mkdir tree
        echo "$PWD/store.toml $PWD/tree fuse.logstorfs {options} 0 2" > /etc/fstab
        fsck -A -a -f && fsck -t fuse.logstorfs -y $PWD/store.toml
        mount tree && findmnt -no OPTIONS tree && umount tree
        logstorfs-fsck -n store.toml
    """).stdout
    assert shown in output
    # With nofail, `fsck -A` passes over whatever is not a block device.
    assert output.count("store.toml: clean") == (2 if "nofail" in options else 3)


def test_systemd_orders_the_manual_s_mounts_after_the_network_and_the_store_s_host(root):
    (root.home / "fstab").write_text(fstab_lines("nfs"))
    root.shell("""cp fstab /etc/fstab && mkdir -p /run/systemd/system
                  /lib/systemd/system-generators/systemd-fstab-generator /run/systemd/system{,,}""")
    for unit, below in (("srv-tree", "mnt-nas"), ("srv-files", "srv-tree")):
        verified = root.shell(f"SYSTEMD_LOG_LEVEL=debug systemd-analyze verify {unit}.mount")
        assert "ordering cycle" not in verified.stderr
        for relation in (f"Requires: {below}.mount", f"After: {below}.mount",
                         "After: network-online.target"):
            assert relation in verified.stdout, unit


def unit_of(root):
    text = root.shell("cat /usr/local/lib/systemd/system/logstorfs@.service").stdout
    unit = configparser.ConfigParser(interpolation=None)
    unit.read_string(text.replace("%i", "data"))
    return unit


def test_systemd_accepts_the_unit_and_orders_the_manual_s_mount_after_it(root):
    (root.home / "fstab").write_text(fstab_lines("logstorfs@"))
    root.shell("""cp fstab /etc/fstab && mkdir -p /run/systemd/system
                  /lib/systemd/system-generators/systemd-fstab-generator /run/systemd/system{,,}
                  systemctl --root=/ enable logstorfs@data""")
    verified = root.shell("systemd-analyze verify logstorfs@data.service srv-files.mount "
                          "multi-user.target")
    assert not re.search("logstorfs|srv-files|cycle", verified.stdout + verified.stderr)
    dump = root.shell("SYSTEMD_LOG_LEVEL=debug systemd-analyze verify srv-files.mount").stdout
    for relation in ("Requires: logstorfs@data.service", "After: logstorfs@data.service",
                     "After: remote-fs-pre.target"):
        assert relation in dump
    unit = unit_of(root)["Unit"]
    assert "remote-fs-pre.target" in unit["Before"]
    assert "network-online.target" in set(unit["Wants"].split()) & set(unit["After"].split())


@pytest.mark.parametrize("abstract", [False, True])
def test_the_unit_reports_readiness_and_unmounts_filesystems_first(machine, root, abstract):
    service = unit_of(root)["Service"]
    assert (service["Type"], service["KillMode"]) == ("notify", "mixed")
    name = str(machine.root / "notify")
    manager = listener(machine, "\0" * abstract + name)
    root.shell("mkdir -p /etc/logstorfs; logstorfs create /etc/logstorfs/data.toml --size 1g; "
               + service["ExecStartPre"].lstrip("-"))
    daemon = machine.start(*root.command(
        f"NOTIFY_SOCKET={'@' * abstract}{name} {service['ExecStart']}"))
    assert manager.recv(100) == b"READY=1"
    root.shell("""mkfs.ext4 -q /run/logstorfs/data/disk.img && mkdir files
                  mount -o loop /run/logstorfs/data/disk.img files && echo unsynced > files/note""")
    root.shell(service["ExecStop"].lstrip("-"))
    assert daemon.wait(30) == 0
    state = root.shell("""logstorfs mount /etc/logstorfs/data.toml files
                          dumpe2fs -h files/disk.img && debugfs -R 'cat note' files/disk.img
                          logstorfs unmount files""").stdout
    assert "needs_recovery" not in state and state.endswith("unsynced\n")


def test_in_the_background_the_daemon_logs_to_syslog(machine, root):
    syslog = listener(machine, str(machine.folder("dev") / "log"))
    root.shell(f"""cp -a /dev/{{fuse,null,urandom}} {machine.root}/dev
                   mount --bind {machine.root}/dev /dev
                   logstorfs create store.toml --capacity 64m && mkdir tree
                   logstorfs mount store.toml tree
                   head -c 100M /dev/urandom > tree/disk.img || true""")
    assert re.match(rb"<30>.* logstorfs\[\d+\]: .*store.toml: mounted at", syslog.recv(4096))
    while b"the state is now full" not in (message := syslog.recv(4096)):
        pass
    assert message.startswith(b"<27>")
    root.shell("logstorfs unmount tree")


def test_a_recursive_unmount_takes_partitions_clones_and_bind_mounts_with_it(machine, store):
    run("sfdisk", "-q", store.disk, input=",64M\n")
    loop = store.attach()
    run("mkfs.ext4", "-q", f"{loop}p1")
    files = machine.mount(f"{loop}p1")
    bound = machine.mount(files, "bound", "bind")
    other = store.attach(store.clone(store.snapshot("--freeze"), "trial"))
    loop.let_go()
    other.let_go()
    machine.at_exit(run, LOGSTORFS, "unmount", "-R", store.folder, code=None)
    with open(files / "open", "w"):
        refused = run(LOGSTORFS, "unmount", "-R", store.folder, code=1).stderr
    assert str(files) in refused and "busy" in refused and store.state() == "ok"
    run(LOGSTORFS, "unmount", "-R", store.folder)
    assert not any(map(is_mounted, (files, bound, store.folder)))
    wait_until(lambda: str(store.folder) not in run("losetup", "--list").stdout)

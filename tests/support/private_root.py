"""A view of this machine in which programs can be installed, and that vanishes afterwards."""

import subprocess

from support.machine import SOURCE, Machine, run, wait_until

PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


class PrivateRoot:
    """Has process ids of its own too, so nothing that is started inside outlives it."""

    def __init__(self, machine: Machine):
        self.home = machine.folder("home")
        layers = machine.folder("layers")
        script = f"""
            mount -t tmpfs none {layers}
            for folder in /usr /etc /var/lib /var/cache /var/log; do
              mkdir -p {layers}$folder/upper {layers}$folder/work
              mount -t overlay none $folder \
                -o lowerdir=$folder,upperdir={layers}$folder/upper,workdir={layers}$folder/work
            done
            mount -t tmpfs none /run
            touch {machine.root}/ready
            while true; do sleep 1 & wait; done
        """
        self.keeper = machine.start("unshare", "--mount", "--pid", "--fork", "--kill-child",
                                    "--mount-proc", "bash", "-ec", script)
        wait_until((machine.root / "ready").exists)

    def command(self, script: str) -> list[str]:
        spaces = f"/proc/{self.keeper.pid}/ns"
        return ["nsenter", f"--mount={spaces}/mnt", f"--pid={spaces}/pid_for_children",
                "env", "-i", f"--chdir={self.home}", f"PATH={PATH}", "LANG=C.UTF-8",
                f"HOME={self.home}", "bash", "-eo", "pipefail", "-c", script]

    def shell(self, script: str, **options) -> subprocess.CompletedProcess:
        return run(*self.command(script), **options)

    def hide_the_source(self) -> None:
        self.shell(f"mount -t tmpfs none {SOURCE}")

"""A Debian with a live systemd, in a container that has a network of its own."""

import shlex
import subprocess
from pathlib import Path

from tests.platforms.builds import run
from tests.support.live import program, wait_for

_ENVIRONMENT = ["PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "LANG=C.UTF-8", "COLUMNS=200"]


class Machine:
    """Boots a copy of a system's files for the length of a block. Only one can run at a time."""

    def __init__(self, original, root):
        run("cp", "--archive", original, root)
        self.root = root

    def __enter__(self):
        boot = [program("systemd-nspawn"), "--directory", str(self.root), "--boot"]
        boot += ["--private-network", "--register=no", "--keep-unit", "--link-journal=no"]
        # With a /run of its own, nspawn needs no systemd on the host and leaves nothing there.
        script = f"mount -t tmpfs tmpfs /run && exec {shlex.join(boot)} --console=pipe"
        self._log = self.root.with_suffix(".log")
        with self._log.open("w") as log:
            self._nspawn = subprocess.Popen(
                ["unshare", "--mount", "sh", "-c", script],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        try:
            self._init = wait_for(self._find_init)
            wait_for(self._has_booted, 120)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._nspawn.terminate()  # which asks the container's systemd to power off
        self._nspawn.wait(120)

    def _find_init(self):
        assert self._nspawn.poll() is None, self._log.read_text()
        for child in run("pgrep", "--parent", self._nspawn.pid, status=None).split():
            if run("cat", Path("/proc", child, "comm"), status=None) == "systemd\n":
                return child
        return None

    def _has_booted(self):
        return self.sh("systemctl is-system-running", status=None) in ("running", "degraded")

    def sh(self, script, status=0, stdin=""):
        """Run a shell's script in the container as root, and return what it prints."""
        enter = ["nsenter", "--target", self._init, "--all", "env", "-i", *_ENVIRONMENT]
        return run(*enter, "sh", "-ec", script, status=status, input=stdin, timeout=600).strip()

    def copy_in(self, folder, name):
        """Put a folder of the host at /root/NAME."""
        run("cp", "--recursive", folder, self.root / "root" / name)

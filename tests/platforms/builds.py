"""The slow things that the platform tests start from: Debian's files and the wheelhouses."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.live import program
from tests.support.shared import ROOT

SYSTEM_PYTHON = "/usr/bin/python3"


def run(*command, status=0, **options):
    """Return what a command prints to stdout and then stderr, if it ends with this status."""
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert status in (done.returncode, None), f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout + done.stderr


def python(version):
    """Return an interpreter from PYTHON313 or the like, the PATH or pyenv."""
    variable = f"PYTHON{version.replace('.', '')}"
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    given = os.environ.get(variable), f"/usr/bin/python{version}", f"python{version}"
    for name in filter(None, [*given, *pyenv.glob(f"versions/{version}.*/bin/python")]):
        found = shutil.which(name)
        if found and subprocess.run([found, "-c", ""], capture_output=True).returncode == 0:
            return found
    pytest.fail(f"Python {version} is not installed; name one in {variable}")


class Builds:
    """Makes each thing once, in a folder."""

    def __init__(self, folder):
        self._folder = folder

    def wheelhouse(self):
        """Return today's wheelhouse for Debian's Python on this processor."""
        return self._once("wheelhouse", lambda out: _wheelhouse(ROOT, out))

    def pi_wheelhouse(self, version):
        """Return today's wheelhouse for a Raspberry Pi with this version of Python."""
        return self._once(
            f"pi-{version}", lambda out: _wheelhouse(ROOT, "--pi", out, PYTHON=python(version))
        )

    def released_wheelhouse(self, commit):
        """Return a release's wheelhouse, made by its own script, without any extra."""

        def make(out):
            (source := self._folder / f"source-{commit}").mkdir(exist_ok=True)
            run("git", "-C", ROOT, "archive", "--output", source / "all.tar", commit)
            run("tar", "-xf", "all.tar", cwd=source)
            _wheelhouse(source, out, EXTRAS="")

        return self._once(f"wheelhouse-{commit}", make)

    def debian(self):
        """Return a Debian 12 that can boot, and has neither a compiler nor pip."""
        packages = "systemd,systemd-sysv,dbus,python3,mosquitto,mosquitto-clients,nats-server"
        return self._once("debian", lambda out: _debootstrap(packages, "bookworm", out))

    def arm_debian(self, suite):
        """Return the unpacked files of an arm64 Debian with Python."""

        def make(out):
            _debootstrap("python3,libstdc++6", "--download-only", "--arch=arm64", suite, out)
            for package in sorted(out.glob("var/cache/apt/archives/*.deb")):
                run("dpkg-deb", "--extract", package, out)

        return self._once(f"arm-{suite}", make)

    def _once(self, name, make):
        if not (finished := self._folder / name).exists():
            shutil.rmtree(draft := self._folder / f"{name}-draft", ignore_errors=True)
            make(draft)
            draft.rename(finished)
        return finished


def _wheelhouse(source, *arguments, **variables):
    environment = os.environ | {"PYTHON": SYSTEM_PYTHON} | variables
    run("sh", source / "deploy/wheelhouse.sh", *arguments, env=environment)


def _debootstrap(packages, *arguments):
    run(program("debootstrap"), "--variant=minbase", f"--include={packages}", *arguments)

"""The files in deploy/, and the system's programs that judge them."""

import subprocess

from tests.support.live import program
from tests.support.shared import ROOT

DEPLOY = ROOT / "deploy"


def accepted(name, *arguments, **options):
    """All that a program prints, which must succeed."""
    result = subprocess.run(
        [program(name), *arguments], capture_output=True, text=True, timeout=120, **options
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr

import runpy
import subprocess

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.deploy import DEPLOY


def test_each_requirement_has_a_pin_that_fits_it():
    lines = (DEPLOY / "constraints.txt").read_text().splitlines()[1:]
    pins = {canonicalize_name(name): pin for name, pin in (line.split("==") for line in lines)}
    for need in map(Requirement, runpy.run_path(DEPLOY / "pin.py")["requirements"]()):
        pin = pins.get(canonicalize_name(need.name))
        assert pin, f"{need} has no pin; run make constraints"
        assert pin in need.specifier, f"{need} does not allow {pin}; run make constraints"


@pytest.mark.parametrize("arguments", [[], ["--pi"], ["--arm", "out"], ["out", "--pi"]])
def test_mistyped_arguments_build_nothing(arguments, tmp_path):
    command = ["sh", DEPLOY / "wheelhouse.sh", *arguments]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "usage: wheelhouse.sh [--pi] NEW_FOLDER" in result.stderr

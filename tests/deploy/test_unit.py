import re
import sys

from tests.support.deploy import DEPLOY, accepted

UNIT = DEPLOY / "edge-estimator.service"


def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path):
    # verify wants the program to exist.
    text, count = re.subn(r"(?m)^ExecStart=\S+", f"ExecStart={sys.executable}", UNIT.read_text())
    assert count == 1
    (tmp_path / UNIT.name).write_text(text)
    said = accepted("systemd-analyze", "verify", tmp_path / UNIT.name)
    assert UNIT.name not in said  # the machine's own units may draw remarks


def test_the_units_exposure_is_two_or_lower():
    said = accepted("systemd-analyze", "security", "--offline=true", UNIT)
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", said)[1]) <= 2.0


def test_shellcheck_finds_nothing_wrong_with_the_scripts():
    assert not accepted("shellcheck", *DEPLOY.glob("*.sh"), DEPLOY.parent / ".ci/run")

"""A program that was written against a release keeps working."""

import json

from tests.release.estimates import differences
from tests.release.installation import TODAY, run_program
from tests.release.surface import surface


def test_no_name_is_gone(release, tmp_path):
    promised = set((release / "surface.txt").read_text().splitlines())
    gone = promised.difference(surface(TODAY, release, tmp_path))
    assert not gone, "\n".join(["these are gone:", *sorted(gone)])


def test_a_program_with_its_own_model_gives_the_same_result(release):
    released, today = (
        json.loads((release / "program.json").read_text()),
        run_program(TODAY, release),
    )
    assert differences(released["estimate"], today["estimate"]) == []
    assert today["answer"] == released["answer"]


def test_the_configurations_still_pass_check(release):
    for config in *sorted(release.glob("examples/*.toml")), release / "inputs/unused_keys.toml":
        TODAY.run("edge-estimator", "check", config)

"""``replay`` of a default soil site from CSV to JSON Lines, beside filterpy's bare EKF step.

No one part of a sample's 500 or so Python calls stands out. By ``py-spy record``, the filter and
the tests of its readings take 21%, the results and their standard deviations 19%, the checks of
sensors, weather and frost 17%, the advice and the probes' regressions 13%, writing 9%, reading 5%,
and ordering the samples and passing results between these parts 16%.
"""

import csv
import io
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import field
from benchmarks.feeds import Crops, Fields
from benchmarks.race import Lap, Runner, comparison, peer, race
from benchmarks.speed.soil import problem_of
from edge_estimator.cli.commands.replay import replay

_SAMPLES = 30 * 96


def measure() -> Iterator[dict[str, Any]]:
    problem = problem_of(field.estimator({"kind": "ekf"}), field.record()) | {"batched": False}
    for name, fields in ("replay", Fields(1)), ("replay-crop", Crops(1)):
        with tempfile.TemporaryDirectory() as at, peer("filterpy", "soil_ekf", problem) as other:
            seconds, _ = race([_command(fields, Path(at)), other], rounds=9)
        yield comparison(name, *seconds)


def _command(fields: Fields, folder: Path) -> Runner:
    config, file, output = folder / "site.toml", folder / "logger.csv", folder / "out.jsonl"
    config.write_text(fields.config())
    rows = list(map(fields.row, range(_SAMPLES)))
    with file.open("w", newline="") as stream:
        csv.writer(stream).writerows([rows[0], *(row.values() for row in rows)])

    def lap() -> Lap:
        began = time.process_time()
        with redirect_stderr(io.StringIO()):
            replay(config, [file], output=output)
        seconds = time.process_time() - began
        return Lap(seconds, np.zeros(output.read_bytes().count(b"\n")))

    return lap

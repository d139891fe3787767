"""``replay`` of a default soil site from CSV to JSON Lines, beside filterpy's bare EKF step."""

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

"""Timing estimators side by side on a machine whose speed varies."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from edge_estimator.estimators.batch import run_filter
from edge_estimator.estimators.protocol import Estimator
from edge_estimator.models.terms import Array, Gaussian, Step

HERE = Path(__file__).parent
Samples = Sequence[tuple[Step, Array]]


class Lap(NamedTuple):
    """One pass over a record: its CPU seconds, and the mean ``[k, n]`` after each sample."""

    seconds: float
    means: Array


Runner = Callable[[], Lap]


def ours(estimator: Estimator, samples: Samples, prior: Gaussian | None = None) -> Runner:
    """The product, on a record whose first sample meets the prior, by default the model's."""
    prior = prior or estimator.model.prior(samples[0][1])

    def lap() -> Lap:
        began = time.process_time()
        means = [estimator.moments(u.belief).mean for u in run_filter(estimator, samples, prior)]
        return Lap(time.process_time() - began, np.array(means))

    return lap


@contextmanager
def peer(environment: str, module: str, problem: Mapping[str, Any]) -> Iterator[Runner]:
    """A module of ``peers``, in a process of its own that times itself."""
    python = HERE / ".envs" / environment / "bin" / "python"
    if not python.exists():
        sys.exit(f"{python} is missing; make bench creates it")
    command, pipe = [python, "-m", "benchmarks.peers", module], subprocess.PIPE
    with (
        _on_one_core(),
        subprocess.Popen(command, cwd=HERE.parent, stdin=pipe, stdout=pipe, text=True) as process,
    ):
        print(json.dumps(problem, default=np.ndarray.tolist), file=process.stdin)

        def lap() -> Lap:
            print(file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                sys.exit(f"the peer {module} failed")
            seconds, means = json.loads(answer)
            return Lap(seconds, np.array(means))

        yield lap


@contextmanager
def _on_one_core() -> Iterator[None]:
    """Two virtual cores can differ in speed by half, as their neighbours come and go."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def race(runners: Sequence[Runner], rounds: int) -> tuple[Array, list[Array]]:
    """Each runner's seconds a sample ``[runners, rounds]``, taken in turns, and its means.

    A first lap, which pays for imports and compilers, does not count.
    """
    means = [runner().means for runner in runners]
    seconds = [[runner().seconds for runner in runners] for _ in range(rounds)]
    return np.transpose(np.divide(seconds, list(map(len, means)))), means


def comparison(name: str, own: Array, other: Array, **more: Any) -> dict[str, Any]:
    """The line for two rows of a race: the median of the rounds' ratios, and their quartiles."""
    low, ratio, high = np.percentile(other / own, [25, 50, 75]).round(2).tolist()
    times = {"ours_us": microseconds(own), "peer_us": microseconds(other)}
    return {"name": name, "ratio": ratio, "quartiles": [low, high], **times, **more}


def microseconds(seconds: Array) -> float:
    return round(1e6 * float(np.median(seconds)), 1)


def agreement(name: str, differences: Array, allowed: float) -> float:
    """The largest difference. A ratio to a peer that gives other answers would mean nothing."""
    largest = float(np.abs(differences).max())
    if not largest <= allowed:
        sys.exit(f"{name}: we differ from the peer by {largest:.3g}, and {allowed:g} is allowed")
    return float(f"{largest:.2g}")

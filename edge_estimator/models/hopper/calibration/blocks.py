"""Sums up half a minute of samples, which averages out the swell, for the calibration."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from edge_estimator.models.hopper.sensors.gauges import Scatter
from edge_estimator.models.hopper.sensors.pipes import (
    DENSITY_DRIFT,
    FLOW_DRIFT,
    Inflow,
    held_error,
)
from edge_estimator.models.terms import Array

BLOCK = 30.0  # s
_DAMPING = 4.0
"""The seconds by which a flow meter may lag, which counts where the flow changes."""
_MEANS, _MEDIAN_BEND = 20, 6 * 0.455
"""The blocks that show the jitter, and the median square of a second difference of unit noise."""
_SHORT = 0.3
"""A hopper that gains this share less than was metered is overflowing."""
AIR = -35.0
"""A density this far from the water's, in kg/m3, shows air in the pipe, and counts as water."""
_SILT, _LEAN = 20.0, 60.0
"""The kg/m3 above water at which a density is no longer water, or is no longer lean."""

Row = Sequence[float | None]
"""One sample: its seconds, the volume and the mass, and then each pipe's four ``PipeRow``."""


class PipeRow(NamedTuple):
    """What one pipe's meters read in a sample, uncorrected. Densities are above the water's."""

    flow: float | None
    kept: float | None
    """The flow that went into the hopper."""
    density: float | None
    arriving: float | None
    """The density of what is reaching the hopper."""


class Block(NamedTuple):
    """Some samples in sum. A *sum* is each pipe's m3, and then each pipe's kg beyond water."""

    seconds: float
    metered: Sequence[float]
    """The sum of what passed the meters."""
    kept: Sequence[float]
    """The sum of what went into the hopper."""
    sounded: Sequence[float]
    """The mean volume and its variance, and the mean of ``kept`` so far. Empty with no reading."""
    weighed: Sequence[float]
    """The same for the mass."""
    arriving: float
    """The mean kg/s beyond water that were reaching the hopper."""
    errors: Sequence[float]
    """The sd that the meters' noise gives the m3 and the kg beyond water."""
    water: Sequence[Sequence[float]]
    """Each pipe's mean density and its variance if it held plain water; otherwise empty."""
    steady: bool
    """Whether all pipes were metered, and went on flowing into the hopper and nowhere else."""
    lean: bool
    rich: bool
    """Whether what flowed was all lean, or all not."""
    means: Sequence[Sequence[float]] = ((), ())
    """The mean volumes, and the mean masses, of the latest blocks up to this one."""
    gain: float | None = None
    """The hopper's gain since the block before as a share of ``metered``, if both are known."""
    short: bool = True
    """Whether the hopper may have gained much less than went in."""


def summed(
    rows: Sequence[Row], before: Block | None, noise: Scatter, typical: Inflow, period: float
) -> Block:
    """Return the block of some rows. ``period`` is the seconds between the meters' readings."""
    table = np.array(rows, float)
    dt, seconds = table[:, :1], float(table[:, 0].sum())
    flow, kept, density, arriving = table[:, 3:].reshape(len(rows), -1, 4).transpose(2, 0, 1)
    known = not np.isnan(flow).any() and not np.isnan(density[flow > 0]).any()
    water = [_plain_water(column, typical.density_variance * flow.shape[1]) for column in density.T]
    flow, kept, density, arriving = np.nan_to_num([flow, kept, density, arriving])
    density = np.where(density < AIR, 0.0, density)
    so_far = np.cumsum(dt * np.hstack([kept, kept * density]), axis=0)
    total, working = kept.sum(axis=1), density[flow > 0]
    mean, period = float(total.mean()), max(period, float(dt.max()))
    by_noise = held_error(typical.flow_variance, FLOW_DRIFT * mean, seconds, period)
    by_change = float(np.ptp(total)) * math.hypot(_DAMPING, period / 2)
    by_density = mean * held_error(typical.density_variance, DENSITY_DRIFT, seconds, period)
    block = Block(
        seconds,
        (dt * np.hstack([flow, flow * density])).sum(axis=0).tolist(),
        so_far[-1].tolist(),
        _gauged(table[:, 1], noise.volume, so_far),
        _gauged(table[:, 2], noise.mass, so_far),
        float((dt * kept * arriving).sum()) / seconds,
        [math.hypot(by_noise, by_change), by_density],
        water,
        steady=bool(known and total.all() and (kept == flow).all()),
        lean=bool(known and (working < _LEAN).all()),
        rich=bool(known and working.size and (working > 2 * _LEAN).all()),
    )
    block = _with_slow_waves(block, before.means if before else block.means)
    return _compared(block, before) if known and before else block


def _gauged(readings: Array, noise: float, so_far: Array) -> list[float]:
    if not (count := int((read := np.isfinite(readings)).sum())):
        return []
    return [float(readings[read].mean()), noise**2 / count, *so_far[read].mean(axis=0).tolist()]


def _with_slow_waves(block: Block, earlier: Sequence[Sequence[float]]) -> Block:
    """Return the block with variances no lower than the jitter of the latest means shows.

    Waves that are logged about once a period look like slow ones, and do not average out.
    """
    gauged, means = [], []
    for own, past in zip((block.sounded, block.weighed), earlier, strict=True):
        means.append([*past[1 - _MEANS :], own[0]] if own else [])
        if len(means[-1]) > 4:
            jitter = median((np.diff(means[-1], 2) ** 2).tolist()) / _MEDIAN_BEND
            own = [own[0], max(own[1], jitter), *own[2:]]
        gauged.append(own)
    return block._replace(sounded=gauged[0], weighed=gauged[1], means=means)


def _plain_water(density: Array, variance: float) -> list[float]:
    mean = float(density.mean())
    plain = AIR < mean < _SILT and np.ptp(density) < 2 * _SILT + 2 * math.sqrt(variance)
    return [mean, variance / min(len(density), 6)] if plain else []


def _compared(block: Block, before: Block) -> Block:
    """Return the block with the hopper's gain between the middle of the one before and its own."""
    if not (block.sounded and before.sounded):
        return block
    n = len(block.water)
    gained = block.sounded[0] - before.sounded[0]
    sd = math.sqrt(block.sounded[1] + before.sounded[1])
    kept = sum(before.kept[:n]) - sum(before.sounded[2 : 2 + n]) + sum(block.sounded[2 : 2 + n])
    metered = (sum(before.metered[:n]) + sum(block.metered[:n])) / 2
    return block._replace(
        gain=gained / metered if metered > 6 * sd else None,
        short=kept - gained > max(_SHORT * kept, 3 * sd),
    )

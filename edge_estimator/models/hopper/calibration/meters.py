"""An extended Kalman filter of the pipe meters' errors, apart from the site's own estimator.

While the hopper fills nothing overflows, so all that the pipes carry shows in the gauges. With w
the water's density, a pipe that carries a flow Q of density rho reads

    gain Q        and        w + zero + span (rho - w)

and its mixture reaches the hopper ``delay`` seconds later. Plain water reads w + zero. The filter
adds up the corrected flows to a volume and a mass, and compares those with the gauges.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from edge_estimator.models.hopper.calibration.blocks import Block
from edge_estimator.models.hopper.options import HopperOptions
from edge_estimator.models.hopper.sensors.pipes import Meter, Pipes
from edge_estimator.models.protocol import differentiate
from edge_estimator.models.terms import DAY, HOUR, Array

VOLUME, MASS, DELAY, WATER = range(4)
LONGEST_DELAY = 60.0  # s
_UNKNOWN = (1e4, 1e7)
"""An sd of the volume and the mass that stands for knowing nothing."""
_GATE = 5.0
"""A gauge this many sd off has felt something other than the pipes, such as ballast."""
_STILL_WATER = 3.0
"""The kg/m3 by which what passes for plain water in a pipe may differ from the sea."""


class _Kind(NamedTuple):
    """The prior of a kind of error: its value, the sd that meters share, and each one's own."""

    value: float
    shared: float
    own: float
    memory: float
    """The seconds in which what is known of it fades."""


_KINDS = {
    "pipe_delay": _Kind(0.0, 15.0, 0.0, 30 * DAY),
    "sea_density": _Kind(0.0, 2.0, 0.0, 6 * HOUR),  # less the configured one; it follows the tide
    "gain": _Kind(1.0, 0.04, 0.02, 30 * DAY),
    "span": _Kind(1.0, 0.04, 0.02, 30 * DAY),
    "zero": _Kind(0.0, 6.0, 4.0, 30 * DAY),
}


class Errors(NamedTuple):
    """A belief in the errors, in plain lists. It begins with the hopper's volume and mass."""

    names: Sequence[str]
    mean: Sequence[float]
    covariance: Sequence[Sequence[float]]

    def sd(self, index: int) -> float:
        return math.sqrt(max(self.covariance[index][index], 0.0))


class MeterFilter:
    """Steps a belief by blocks. ``gain``, ``span`` and ``zero`` hold each pipe's index in it."""

    def __init__(self, options: HopperOptions, pipes: Pipes) -> None:
        self._water = options.water_density
        flows = [label(pipe.flows) for pipe in pipes.all]
        densities = [label(pipe.densities) for pipe in pipes.all]
        own = {"gain": flows, "span": densities, "zero": densities}
        kinds = {"pipe_delay": "pipe_delay", "sea_density": "sea_density"}
        kinds |= {f"{kind}_{name}": kind for kind, names in own.items() for name in names}
        self.names = ["volume", "mass", *kinds]
        self.gain, self.span, self.zero = (
            [self.names.index(f"{kind}_{name}") for name in names] for kind, names in own.items()
        )
        kind = np.array(list(kinds.values()))
        value, shared, alone, memory = np.array([_KINDS[k] for k in kind]).T
        self._mean, self._rate = np.r_[0.0, 0.0, value], np.r_[0.0, 0.0, 1 / memory]
        self._covariance = np.pad((kind[:, None] == kind) * shared**2 + np.diag(alone**2), (2, 0))

    def start(self, known: Errors | None = None, without: Iterable[str] = ()) -> Errors:
        """Return the prior, with what is ``known`` of these meters, except for some."""
        x, P = self._mean.copy(), self._covariance.copy()
        if known:
            doubted = set(without)
            kept = [
                name
                for name in self.names
                if name in known.names and doubted.isdisjoint(name.partition("_")[2].split("+"))
            ]
            new, old = ([names.index(name) for name in kept] for names in (self.names, known.names))
            x[new], P[new], P[:, new] = np.take(known.mean, old), 0.0, 0.0
            P[np.ix_(new, new)] = np.array(known.covariance)[np.ix_(old, old)]
        return self._plain(x, _loosened(P))

    def aged(self, errors: Errors, seconds: float) -> Errors:
        """Return the belief after some time, in which it fades towards the prior."""
        kept = np.exp(-seconds * self._rate)
        both = np.outer(kept, kept)
        x = self._mean + kept * (np.array(errors.mean) - self._mean)
        return self._plain(x, both * errors.covariance + (1 - both) * self._covariance)

    def after(self, errors: Errors, block: Block, filling: bool, water: float | None) -> Errors:
        """Return the belief after a block. ``water`` is the water's density, if it is measured."""
        x, P = np.array(errors.mean), np.array(errors.covariance)
        rows = np.eye(len(x))
        if water is not None:
            x[WATER], P[WATER], P[:, WATER], P[WATER, WATER] = water - self._water, 0, 0, 0.25
        for zero, plain in dict(zip(self.zero, block.water, strict=True)).items():
            if plain:
                H, variance = rows[WATER] + rows[zero], plain[1] + _STILL_WATER**2
                x, P = _update(x, P, H, plain[0] - H.dot(x), variance) or (x, P)
        return self._plain(*self._fill(x, P, block)) if filling else self._plain(x, _loosened(P))

    def carried(self, errors: Errors, sums: Sequence[float]) -> tuple[Array, Array]:
        """Return the true m3, and kg beyond as much water, of a sum of readings; and their sd."""
        true, J = differentiate(lambda x, _: self._true(x, sums), np.array(errors.mean), {})
        return true, np.sqrt(np.abs(np.vecdot(J.dot(errors.covariance), J)))

    def _fill(self, x: Array, P: Array, block: Block) -> tuple[Array, Array]:
        """Compare a block with the gauges, and then add it to the contents."""
        for index, gauged in ((VOLUME, block.sounded), (MASS, block.weighed)):
            if not gauged:
                continue
            reading, variance, *so_far = gauged
            contents, H = self._added(x, so_far)
            expected, row = contents[index], H[index]
            if index == MASS:
                expected, row[DELAY] = expected - x[DELAY] * block.arriving, -block.arriving
            if not (updated := _update(x, P, row, reading - expected, variance)):
                x[index] += reading - expected
                P = _loosened(P, [index])
            x, P = updated or (x, P)
        x, F = self._added(x, block.kept)
        P, (by_flow, by_density) = F.dot(P).dot(F.T), block.errors
        n = len(self.gain)
        density = self._water + sum(block.kept[n:]) / sum(block.kept[:n])
        G = np.array([[by_flow, 0.0], [density * by_flow, by_density]])
        P[:2, :2] += G.dot(G.T)
        x[DELAY] = min(max(x[DELAY], -LONGEST_DELAY), LONGEST_DELAY)
        return x, P

    def _added(self, x: Array, sums: Sequence[float]) -> tuple[Array, Array]:
        """Return the state with a sum of readings added to the contents, and its Jacobian."""

        def add(states: Array, _: object) -> Array:
            volume, excess = self._true(states, sums).T
            return np.stack([volume, (self._water + states[:, WATER]) * volume + excess], axis=1)

        (added, J), F = differentiate(add, x, {}), np.eye(len(x))
        F[:2] += J
        return x + np.pad(added, (0, len(x) - 2)), F

    def _true(self, states: Array, sums: Sequence[float]) -> Array:
        volumes, excesses = np.reshape(sums, (2, -1))
        gain, plain = states[:, self.gain], states[:, self.zero] + states[:, [WATER]]
        excess = (excesses - volumes * plain) / states[:, self.span]
        return np.stack([(volumes / gain).sum(axis=1), (excess / gain).sum(axis=1)], axis=1)

    def _plain(self, x: Array, P: Array) -> Errors:
        return Errors(self.names, x.tolist(), P.tolist())


def label(meters: Sequence[Meter]) -> str:
    """Return the name under which the like meters of one pipe are calibrated, as one."""
    return "+".join(meter.name for meter in meters)


def _update(
    x: Array, P: Array, H: Array, innovation: float, variance: float
) -> tuple[Array, Array] | None:
    """Return the moments after one reading, in Joseph's form, or None if it is beyond the gate."""
    cross = P.dot(H)
    total = H.dot(cross) + variance
    if not innovation**2 < _GATE**2 * total:
        return None
    K = cross / total
    left = np.eye(len(x)) - np.outer(K, H)
    return x + K * innovation, left.dot(P).dot(left.T) + variance * np.outer(K, K)


def _loosened(P: Array, contents: Sequence[int] = (VOLUME, MASS)) -> Array:
    """Return a covariance in which the contents are unknown, as after an overflow."""
    for index in contents:
        P[index], P[:, index], P[index, index] = 0.0, 0.0, _UNKNOWN[index] ** 2
    return P

"""Corrects the pipe meters sample by sample, and keeps their calibration up to date."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from edge_estimator.models.hopper.calibration import blocks
from edge_estimator.models.hopper.calibration.blocks import AIR, BLOCK, Block, PipeRow, Row
from edge_estimator.models.hopper.calibration.meters import DELAY, WATER, Errors, MeterFilter
from edge_estimator.models.hopper.options import HopperOptions
from edge_estimator.models.hopper.sensors.gauges import Scatter
from edge_estimator.models.hopper.sensors.lean_valve import USUAL_LEAN, LeanValve
from edge_estimator.models.hopper.sensors.pipes import Inflow, Pipes
from edge_estimator.models.review import Noted
from edge_estimator.models.terms import Sensor, Step

_AHEAD = 2
"""An overflow starts slowly, so a block counts as filling only if so many more do after it."""
_MOST = 0.7
_NEAR = 30.0
"""Within so many kg/m3 of its setting, a valve that no sensor watches may stand either way."""


class Calibration(Noted):
    """Holds what is known of the meters. It outlasts loads, gaps and restarts."""

    errors: Any = None
    """The ``Errors`` of the meters."""
    rows: Sequence[Row] = ()
    blocks: Sequence[Any] = ()
    """The latest blocks, of which the first has been learnt from."""
    arriving: Mapping[str, float] = {}
    """The density reading of what each pipe is delivering, which passed its meter a while ago."""
    valves: Mapping[str, Sequence[float]] = {}
    stood_still = diverts = False
    """Whether lean mixture has just failed to fill the hopper, and whether it goes overboard."""
    unchecked: Sequence[float] = ()
    """The sum of this load's readings from the time that the hopper overflowed."""
    flagged: Sequence[Sequence[str]] = ()
    """The meters, alone or in groups, that are out of tolerance."""


class Intake(NamedTuple):
    """What the pipes carry in a step, corrected, as if the water had its configured density."""

    metered: Inflow
    kept: Inflow
    """The part that goes into the hopper."""
    diverted: float
    """The kg/s of solids that go overboard instead."""
    filling: bool
    """Whether the hopper kept most of what was metered in the latest block."""
    rows: Sequence[PipeRow]


class Suction:
    """Turns the pipes' readings into what enters the hopper."""

    def __init__(self, options: HopperOptions, pipes: Pipes, sensors: Sequence[Sensor]) -> None:
        self._options, self._pipes = options, pipes
        self._valve = LeanValve(sensors, [pipe.name for pipe in pipes.all])
        self.filter = MeterFilter(options, pipes)

    def resume(self, known: Calibration, recalibrated: Sequence[str]) -> None:
        """Make the notes fit the meters of today, and forget what was ``recalibrated``."""
        errors = known.errors = known.errors and Errors(*known.errors)
        if not errors or errors.names != self.filter.names or recalibrated:
            known.errors = self.filter.start(errors, recalibrated)
            known.rows = known.blocks = known.unchecked = known.flagged = ()

    def intake(
        self,
        known: Calibration,
        step: Step,
        readings: Mapping[str, float],
        change: float,
        priming: bool,
    ) -> Intake:
        """Return a step's intake. The water is ``change`` kg/m3 denser than configured.

        While ``priming`` for a load, water that does not fill the hopper is taken to pass it by.
        """
        options, x, indices = self._options, known.errors.mean, self.filter
        water, grain = options.water_density, options.grain_density
        lean = options.lean_density or USUAL_LEAN * (
            known.diverts or (known.stood_still and priming)
        )
        known.valves, valves = self._valve.follow(known.valves, readings)
        metered, kept, rows, arriving, diverted = [], [], [], {}, 0.0
        for at, read in enumerate(self._pipes.read(step.inputs, readings)):
            name, excess, density = self._pipes.all[at].name, None, None
            if read.density is not None:
                plain = water + change + x[indices.zero[at]]
                entering = plain if read.density < plain + AIR else read.density
                last = known.arriving.get(name, entering)
                mean, arriving[name] = _lagged(last, entering, x[DELAY], step.dt)
                excess = (mean - plain) / x[indices.span[at]]
                density = water + excess * (grain - water) / (grain - water - change)
            flow, variance = read.flow and read.flow / x[indices.gain[at]], read.flow_variance
            metered.append(Inflow(flow, density, variance, read.density_variance))
            overboard = valves[at]
            if overboard is None and flow and density and lean:
                overboard = float(density + change < lean)
                variance += (flow / 2) ** 2 * (abs(density + change - lean) < _NEAR)
            stays = 1 - (overboard or 0.0)
            kept.append(Inflow(flow and flow * stays, density, variance, read.density_variance))
            if flow and density:
                diverted += (1 - stays) * flow * (density - water) / options.buoyancy
            raw = None if read.density is None else read.density - water
            rows.append(PipeRow(read.flow, read.flow and read.flow * stays, raw, excess))
        known.arriving = arriving
        combine = self._pipes.combine
        filling = bool(known.blocks) and (Block(*known.blocks[-1]).gain or 0.0) > _MOST
        return Intake(combine(metered), combine(kept), diverted, filling, rows)

    def learn(
        self, known: Calibration, row: Row, noise: Scatter, period: float, water: float | None
    ) -> bool:
        """Add a sample, and return whether it ended a block, which may change the calibration."""
        known.rows = rows = (*known.rows, row)
        if sum([row[0] or 0.0 for row in rows]) < BLOCK:
            return False
        latest = [Block(*block) for block in known.blocks]
        before = latest[-1] if latest else None
        new = blocks.summed(rows, before, noise, self._pipes.typical, period)
        known.rows, known.blocks = (), (latest := [*latest, new])[-_AHEAD - 1 :]
        known.errors = self.filter.aged(known.errors, new.seconds)
        if new.short:
            so_far = known.unchecked or [0.0] * len(new.metered)
            known.unchecked = [a + b for a, b in zip(so_far, new.metered, strict=True)]
        if before:
            _watch_the_valve(known, before, new)
        if len(latest) > _AHEAD + 1:
            earlier, block, later, *_ = latest
            filling = block.steady and not any(each.short for each in latest[1:])
            # Mixture comes and goes gradually, so only water between water is surely plain.
            waters = zip(earlier.water, block.water, later.water, strict=True)
            block = block._replace(
                water=[own if first and last else [] for first, own, last in waters]
            )
            known.errors = self.filter.after(known.errors, block, filling, water)
        return True

    def water_change(self, known: Calibration, measured: float | None) -> float:
        """Return how much denser than configured the water is."""
        if measured is not None:
            return measured - self._options.water_density
        return float(known.errors.mean[WATER])


def _lagged(last: float, entering: float, delay: float, dt: float) -> tuple[float, float]:
    """Return the mean over a step, and the last value, of what follows ``entering`` with a lag."""
    if delay <= 0 or dt <= 0:
        return entering, entering
    moved = (entering - last) * -math.expm1(-dt / delay)
    return entering - moved * delay / dt, last + moved


def _watch_the_valve(known: Calibration, before: Block, block: Block) -> None:
    """Find that lean mixture goes overboard: it does not fill the hopper, and rich mixture does."""
    if block.gain is None:
        return
    if before.lean and block.lean:
        known.stood_still = abs(block.gain) < 1 - _MOST
        known.diverts &= block.gain < _MOST
    elif before.rich and block.rich:
        known.diverts |= known.stood_still and block.gain > _MOST
        known.stood_still = False

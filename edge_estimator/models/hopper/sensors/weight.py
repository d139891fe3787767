"""Tells the cargo from all else that the weighing gauges feel: the ship itself, and squat."""

import math
from collections.abc import Mapping, Sequence

from edge_estimator.models.hopper.options import HopperOptions
from edge_estimator.models.hopper.sensors.gauges import Scatter
from edge_estimator.models.hopper.trip.state import smooth
from edge_estimator.models.review import Noted
from edge_estimator.models.terms import HOUR, Sensor

_AVERAGED = 30.0
"""The seconds over which swell is averaged out of the mass in an empty hopper."""
_CLEAN, _STATED, _MEASURED, _BURNT = 0.025, 0.01, 0.002, 0.0003
"""Shares of the empty ship: the most that passes for stores and not for sand left aboard; the sd
of its configured mass, and of a measured one; and what it may lose or gain in an hour."""
_STOPPED, _STEADIED = 35.0, 45.0
"""Seconds since the pumps ran, and since the solids changed, before those count as steady."""
_LIGHTER, _DEEPER = 0.005, 0.04
"""The shares of the laden ship by which a change of speed can make her seem lighter or heavier."""


class Weight(Noted):
    """Holds what is known of the ship's own weight. Masses are in kg."""

    told: Mapping[str, float] = {}
    """The latest reading of each sensor of the empty ship, the ballast or the water."""
    learnt = 0.0
    """How much heavier than configured the empty ship has been found."""
    sd: float | None = None
    excess: float | None = None
    """By how much the contents have lately outweighed as much water."""
    heaviest = 0.0
    since_pumped = since_changed = 0.0
    steady = False
    """Whether the solids cannot be changing, so that the weighing gauges show only squat."""


class EmptyShip:
    """Takes the empty ship's mass from sensors, or learns it whenever a clean hopper is refilled.

    That is the one moment at which the solids are known, and the ship is too slow to squat.
    """

    def __init__(self, options: HopperOptions, sensors: Sequence[Sensor]) -> None:
        self._stated = options.empty_ship or 0.0
        self._names = {
            quantity: [sensor.name for sensor in sensors if sensor.quantity == quantity]
            for quantity in ("empty_ship", "ballast", "water_density")
        }
        self._all = [name for names in self._names.values() for name in names]
        self.weighed = any(sensor.quantity in ("displacement", "draught") for sensor in sensors)
        """Whether any gauge weighs the whole ship."""
        if not self.weighed and (idle := self._names["empty_ship"] + self._names["ballast"]):
            raise ValueError(f"{idle[0]} needs a displacement or a draught; add one, or remove it")

    def listen(self, weight: Weight, readings: Mapping[str, float], dt: float) -> None:
        """Take a sample's readings of the ship and the water, and let the time pass."""
        if new := {name: readings[name] for name in self._all if name in readings}:
            weight.told = {**weight.told, **new}
        if self._told(weight, "empty_ship"):
            weight.sd = _MEASURED * self._stated
        else:
            grown = math.inf if weight.sd is None else weight.sd + _BURNT * self._stated * dt / HOUR
            weight.sd = min(grown, _STATED * self._stated)

    def mass(self, weight: Weight) -> float:
        """Return the empty ship's mass, without ballast that is measured."""
        told = self._told(weight, "empty_ship")
        return sum(told) / len(told) if told else self._stated + weight.learnt

    def extra(self, weight: Weight) -> float:
        """Return how much more than configured the ship weighs now, ballast included."""
        return self.mass(weight) - self._stated + sum(self._told(weight, "ballast"))

    def water_density(self, weight: Weight) -> float | None:
        """Return the water's density, if a sensor gives it."""
        told = self._told(weight, "water_density")
        return sum(told) / len(told) if told else None

    def weigh(self, weight: Weight, noise: Scatter) -> None:
        """Take what the hopper seems to hold beside water for the ship's own, unless it is much."""
        excess = weight.excess
        if excess is None or not self.weighed or self._names["empty_ship"]:
            return
        if excess < _CLEAN * self._stated:
            weight.learnt, weight.excess = weight.learnt + excess, 0.0
            # What was found may be sand or ballast, and a ship that changed once will again.
            weight.sd = math.hypot(_MEASURED * self._stated, noise.mass / 2, excess / 2)

    def _told(self, weight: Weight, quantity: str) -> list[float]:
        return [weight.told[name] for name in self._names[quantity] if name in weight.told]


def follow_squat(
    weight: Weight, excess: float | None, expected: float, sd: float, dt: float
) -> bool:
    """Update ``weight.steady``, and return whether the solids have turned out to be changing.

    A ship at speed lies deeper. With the pumps stopped no solids come in, and none leave but in a
    discharge, which soon takes more than slowing down could. ``excess`` is by how much the contents
    outweigh as much water, by the gauges; ``expected`` is that by the filter, and ``sd`` that of
    their difference.
    """
    weight.since_changed += dt
    changing = False
    if excess is not None:
        before = excess if weight.excess is None else weight.excess
        weight.excess = smooth(before, excess, dt, _AVERAGED)
        lighter, deeper = (max(share * weight.heaviest, 4 * sd) for share in (_LIGHTER, _DEEPER))
        changing = weight.steady and not -lighter < excess - expected < deeper
        weight.since_changed *= not changing
    weight.steady = weight.since_pumped > _STOPPED and weight.since_changed > _STEADIED
    return changing

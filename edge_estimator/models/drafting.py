"""Guesses the physical keys that a site lacks after ``init`` has drafted its sensors."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from edge_estimator.models.soil.options import SoilOptions
from edge_estimator.models.terms import Quantity
from edge_estimator.models.units import amount

_SIDES = ("port", "starboard", "ps", "sb", "stbd")


@dataclass
class DraftKeys:
    """The keys of one TOML table, and for each guessed key the comment that explains it."""

    values: dict[str, object] = field(default_factory=dict)
    guesses: dict[str, str] = field(default_factory=dict)

    def guess(self, key: str, value: object, why: str) -> None:
        """Set a key and mark it as a guess, unless it is already set."""
        if key not in self.values:
            self.values[key], self.guesses[key] = value, why


@dataclass(eq=False)
class DraftSensor:
    """A sensor that is being drafted from a column or a field."""

    label: str
    """The name of that column or field."""
    words: list[str]
    """The words of the label, in lower case."""
    readings: Sequence[float]
    """A sample of its values, in the unit that ``keys`` gives."""
    keys: DraftKeys
    quantity: Quantity
    suffix: object = None
    """What tells it from others of its quantity, such as a depth. It ends the sensor's name."""

    @property
    def kind(self) -> str:
        """The name of its quantity."""
        return str(self.keys.values["quantity"])

    @property
    def depth(self) -> float:
        """Its depth in m, or zero if it has none."""
        return amount(self.keys.values.get("depth", 0), "m")


class Drafter(NamedTuple):
    """One model's part in drafting a site."""

    site_name: str
    complete: Callable[[DraftKeys, Sequence[DraftSensor]], None]
    """Guesses the keys that the model's options and its sensors still lack."""


def _complete_soil(options: DraftKeys, sensors: Sequence[DraftSensor]) -> None:
    options.guess("texture", "loam", "give yours, one of the 12 USDA textures")
    depths: Counter[str] = Counter()
    for sensor in sensors:
        if sensor.quantity.at_depth and not sensor.depth:
            depths[sensor.kind] += 10
            depth = f"{depths[sensor.kind]} cm"
            sensor.keys.guess("depth", depth, "none is stated; give the true one")
    needed = 1.25 * max(sensor.depth for sensor in sensors)
    if needed > SoilOptions.model_fields["depth"].default:
        options.guess("depth", f"{needed:.2g} m", "to reach below the deepest probe")


def _complete_hopper(options: DraftKeys, sensors: Sequence[DraftSensor]) -> None:
    for sensor in sensors:
        if sensor.kind == "displacement":
            lightest = f"{0.9 * min(sensor.readings):.0f} {sensor.keys.values['unit']}"
            options.guess("empty_ship", lightest, "give the displacement with a dry hopper")
        if sensor.kind == "hopper_level":
            table = [["0 m", "0 m3"], ["14 m", "12700 m3"]]
            options.guess("hopper_table", table, "give the ship's own levels and volumes")
        if sensor.kind == "pipe_velocity":
            sensor.keys.guess("diameter", "1000 mm", "give the pipe's inner diameter")
        side = next((word for word in sensor.words if word in _SIDES), None)
        if side and sensor.quantity.separate:
            sensor.keys.guess("pipe", side, "from the name")
            sensor.suffix = side


def _complete_river(options: DraftKeys, sensors: Sequence[DraftSensor]) -> None:
    options.guess("volume", "150000 m3", "give the volume of the reach")
    if all(sensor.kind != "flow" for sensor in sensors):
        options.guess("flow", "1 m3/s", "give the usual flow")


DRAFTERS = {
    "soil": Drafter("field", _complete_soil),
    "hopper": Drafter("ship", _complete_hopper),
    "river": Drafter("reach", _complete_river),
}
"""The models that can be drafted. Of two that fit the sensors equally well, the first is taken."""

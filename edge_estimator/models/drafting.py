"""The types with which a model completes a site that ``init`` has drafted from its sensors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from edge_estimator.models.terms import Quantity
from edge_estimator.models.units import amount

DRAFTERS = {
    "soil": "edge_estimator.models.soil.draft:DRAFTER",
    "hopper": "edge_estimator.models.hopper.draft:DRAFTER",
    "river": "edge_estimator.models.river.draft:DRAFTER",
}
"""The models that can be drafted. Of two that fit the sensors equally well, the first is taken."""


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

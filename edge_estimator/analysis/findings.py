"""What an analysis or a study found, as data. The command line prints, encodes or draws it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from numpy.typing import ArrayLike

Cell = str | float | bool | None


@dataclass(frozen=True)
class Table:
    """Rows with the same snake_case keys. ``--json`` gives them under the table's key."""

    title: str
    rows: Sequence[Mapping[str, Cell]]


@dataclass(frozen=True)
class Claim:
    """A paper's result beside ours, and whether ours meets the target, if there is one."""

    subject: str
    paper: str
    ours: Cell
    target: str | None = None
    met: bool | None = None


@dataclass(frozen=True)
class Series:
    """One curve, with a band of ``spread`` to either side if that is given."""

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "truth", "points", "bars"] = "line"
    spread: ArrayLike | None = None


@dataclass(frozen=True)
class Panel:
    """One pair of axes."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    logarithmic: bool = False


@dataclass(frozen=True)
class Findings:
    """The result of an analysis or a study. ``summary`` says in words what the tables mean."""

    title: str
    summary: Sequence[str]
    tables: Mapping[str, Table] = field(default_factory=dict)
    claims: Sequence[Claim] = ()
    panels: Sequence[Panel] = ()

    @property
    def passed(self) -> bool:
        """Return whether no target was missed."""
        return all(claim.met is None or claim.met for claim in self.claims)


def supported(conclusions: Mapping[str, object]) -> list[str]:
    """Return the conclusions whose test, given beside each, holds in this run."""
    return [text for text, holds in conclusions.items() if holds]


def duration(seconds: float) -> str:
    """Format a duration in the largest unit that it fills, such as ``1.5 h``."""
    units = {"d": 86400, "h": 3600, "min": 60}
    unit = next((unit for unit, size in units.items() if seconds >= size), "s")
    return f"{float(f'{seconds / units.get(unit, 1):.3g}'):g} {unit}"

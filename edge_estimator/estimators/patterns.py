"""Reads options that give amounts by the names of variables or sensors."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from edge_estimator.models.terms import Array
from edge_estimator.models.units import amount


class Named(NamedTuple):
    """The elements of a vector, and the units of those that an option may name."""

    names: Sequence[str]
    units: Mapping[str, str]
    kind: str = "variables"
    hint: str = ""
    """Follows the message for a pattern that matches nothing."""

    def amounts(self, option: str, given: Mapping[str, object]) -> Array:
        """Return a row for each pattern, with its amount where it matches, and NaN elsewhere.

        In a pattern, ``*`` stands for any text. An amount of None gives NaN. Raises ValueError.
        """
        rows = np.full((len(given), len(self.names)), np.nan)
        for row, (pattern, value) in zip(rows, given.items(), strict=True):
            if not (matches := [name for name in self.units if fnmatchcase(name, pattern)]):
                known = list(self.units)
                listed = ", ".join(known if len(known) <= 8 else [*known[:2], "...", known[-1]])
                raise ValueError(
                    f'{option}: "{pattern}" matches none of the {self.kind} {listed}{self.hint}'
                )
            try:
                for name in matches if value is not None else ():
                    row[self.names.index(name)] = amount(value, self.units[name])
            except ValueError as error:
                raise ValueError(f"{option}.{pattern}: {error}") from None
        return rows

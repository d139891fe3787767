"""Reads options that give amounts by the names of variables or sensors."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

import numpy as np

from edge_estimator.models.terms import Array
from edge_estimator.models.units import amount


def amounts_by_name(
    option: str, given: Mapping[str, object], units: Mapping[str, str], names: Sequence[str]
) -> Array:
    """Return a row ``[len(names)]`` for each pattern, with its amount where it matches, else NaN.

    ``units`` has the names that a pattern may match, in which ``*`` stands for any text. An amount
    of None gives NaN. Raises ValueError.
    """
    rows = np.full((len(given), len(names)), np.nan)
    for row, (pattern, value) in zip(rows, given.items(), strict=True):
        if not (matches := [name for name in units if fnmatchcase(name, pattern)]):
            known, kind = list(units), "sensors" if option == "residuals" else "variables"
            listed = ", ".join(known if len(known) <= 8 else [*known[:2], "...", known[-1]])
            raise ValueError(f'{option}: "{pattern}" matches none of the {kind} {listed}')
        try:
            for name in matches if value is not None else ():
                row[names.index(name)] = amount(value, units[name])
        except ValueError as error:
            raise ValueError(f"{option}.{pattern}: {error}") from None
    return rows

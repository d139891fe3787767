"""The findings of ``place-sensors``."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from edge_estimator.analysis.findings import Cell, Findings, Panel, Series, Table
from edge_estimator.analysis.placement.ranking import TOLERANCE, Layout, Placement, rank
from edge_estimator.analysis.trajectory import Trajectory
from edge_estimator.settings.site import SiteSettings

_NEW_PROBES, _EXTRA_PROBES = 6, 2
"""How many probes are tried in a field with none, and beside the site's own."""
_WORTHWHILE = 0.1
"""The share of the remaining error that a probe must remove to be recommended."""


def advise(site: SiteSettings, trajectory: Trajectory, subject: str) -> Findings:
    """Recommend how many probes to install, and where. ``subject`` names the site and record."""
    placement = Placement(site, trajectory)
    smallest, fresh = placement.smallest_set(), placement.extend([], _NEW_PROBES)
    further = placement.extend(placement.own, _EXTRA_PROBES) if placement.own else []
    best = _worthwhile(fresh)
    unit, probe = placement.cells[0].unit, placement.sensors[0]
    compared = {"no_probe": fresh[0], "recommended": best}
    compared |= {"own_sensors": further[0]} if further else {}
    results = [
        _result_row(placement, name, site.built_model.outputs[name].unit, compared)
        for name, error in fresh[0].results.items()
        if error > 0
    ]
    stop = "No more were tried" if best is fresh[-1] else "One more would gain little"
    summary = [
        f"For a new installation, measure {probe.quantity} at {depths(placement, best.sensors)}. "
        f"That leaves an error of {best.error:.2g} {unit} in a typical cell. "
        f"{stop}; the table has the depths for fewer.",
        *([_about_own(placement, further, unit)] if further else []),
        _about_rank(placement, smallest),
        "These figures trust the model's and the sensors' stated errors, and hold for weather "
        "like this record's. Run a whole season before you dig.",
    ]
    tables = {
        "ranking": ranking_table(placement, len(smallest)),
        "new_installation": Table(
            f"Standard deviation of a typical cell in {unit}, starting afresh",
            error_rows(placement, fresh),
        ),
        "further_probes": Table(
            "The same, adding to the site's sensors", error_rows(placement, further)
        ),
        "results": Table("Standard deviations of the results", results),
    }
    panels = [
        error_panel(placement, compared),
        Panel(
            "Error of a typical cell",
            "probes",
            unit,
            [Series("", range(len(fresh)), [layout.error for layout in fresh], "bars")],
        ),
        spectrum_panel(placement, smallest),
    ]
    title = f"Sensor placement for {subject}, {trajectory.describe()}"
    return Findings(title, summary, tables, panels=panels)


def depths(placement: Placement, sensors: Sequence[int]) -> str:
    """Return the depths of the new probes in words, such as "10, 25 and 60 cm"."""
    *upper, last = (f"{cm:g}" for cm in _new_centimetres(placement, sensors))
    return f"{', '.join(upper)} and {last} cm" if upper else f"{last} cm"


def ranking_table(placement: Placement, count: int) -> Table:
    """Tabulate the first ``count`` probes of the orthogonal ranking, with their singular values."""
    ranking, rows = placement.ranking(), list[dict[str, Cell]]()
    for probes, sensor in enumerate(ranking[:count], 1):
        spectrum = placement.spectrum(ranking[:probes])
        rows.append(
            {
                "probes": probes,
                "added_at_cm": _centimetres(placement, sensor),
                "rank": rank(spectrum),
                "above_noise": int((spectrum > 1).sum()),
                "largest_singular_value": spectrum[0],
                "least_singular_value": spectrum[-1],
            }
        )
    return Table(f"Orthogonal ranking, for {len(placement.unknowns)} unknowns", rows)


def error_rows(placement: Placement, layouts: Sequence[Layout]) -> list[dict[str, Cell]]:
    """Return a row for each layout, with the share of the error that its extra probe removes."""
    return [
        {
            "probes": len(after.sensors),
            "new_at_cm": _listed(placement, after.sensors),
            "cells": after.error,
            "percent_removed": None if after is before else 100 * _removed(before, after),
        }
        for before, after in pairwise([*layouts[:1], *layouts])
    ]


def error_panel(placement: Placement, layouts: dict[str, Layout]) -> Panel:
    """Plot the error that each layout leaves, by depth."""
    x = 100 * np.array([cell.position for cell in placement.cells])
    series = [Series(k.replace("_", " "), x, layout.cells) for k, layout in layouts.items()]
    return Panel("Standard deviation left", "depth, cm", placement.cells[0].unit, series)


def spectrum_panel(placement: Placement, smallest: Sequence[int]) -> Panel:
    """Plot the singular values as the ranking's probes are added."""
    x = np.arange(len(placement.unknowns)) + 1
    series = [Series("noise", x, np.ones(len(x)), "truth")]
    for count in sorted({1, (len(smallest) + 1) // 2, len(smallest)}):
        spectrum = placement.spectrum(smallest[:count])
        shown = np.where(spectrum > TOLERANCE * spectrum[0], spectrum, np.nan)
        series.append(Series(f"first {count} of the ranking", x, shown, "points"))
    return Panel("Singular values within the rank", "number", "signal over noise", series, True)


def _worthwhile(layouts: Sequence[Layout]) -> Layout:
    """Return the first layout with a probe that a further probe would improve too little."""
    enough = (a for a, b in pairwise(layouts) if a.sensors and _removed(a, b) < _WORTHWHILE)
    return next(enough, layouts[-1])


def _result_row(
    placement: Placement, name: str, unit: str, layouts: Mapping[str, Layout]
) -> dict[str, Cell]:
    pair = placement.extend([], 2, name)[-1]
    return {
        "result": name,
        "unit": unit,
        **{label: layout.results[name] for label, layout in layouts.items()},
        "best_two": pair.results[name],
        "best_two_at_cm": _listed(placement, pair.sensors),
    }


def _about_own(placement: Placement, further: Sequence[Layout], unit: str) -> str:
    now, best = further[0], _worthwhile(further)
    opening = f"The site's own sensors leave {now.error:.2g} {unit}."
    if best is now:
        return f"{opening} Keep them as they are: one more removes {_removed(*further[:2]):.0%}."
    added = depths(placement, best.sensors)
    return f"{opening} Measuring at {added} as well would remove {_removed(now, best):.0%} of that."


def _about_rank(placement: Placement, smallest: Sequence[int]) -> str:
    spectrum, unknowns = placement.spectrum(smallest), len(placement.unknowns)
    reached = "full rank" if rank(spectrum) == unknowns else "the highest rank that probes reach"
    return (
        f"The smallest set with {reached}, {rank(spectrum)} of {unknowns}, is "
        f"{depths(placement, smallest)}. Rank counts singular values down to {TOLERANCE:g} of the "
        f"largest, so it asks what noise-free probes could reveal; {(spectrum > 1).sum()} of them "
        "stand above the noise. Buy probes by the error that they remove."
    )


def _removed(before: Layout, after: Layout) -> float:
    return 1 - after.error / before.error


def _listed(placement: Placement, sensors: Sequence[int]) -> str:
    return ", ".join(f"{cm:g}" for cm in _new_centimetres(placement, sensors))


def _new_centimetres(placement: Placement, sensors: Sequence[int]) -> list[float]:
    return [_centimetres(placement, s) for s in sorted(sensors) if s in placement.new]


def _centimetres(placement: Placement, sensor: int) -> float:
    centimetres = 100 * (placement.sensors[sensor].depth or 0.0)
    return round(centimetres, 1 if centimetres < 10 else 0)

"""Zhang et al., section 5: the two-stage cubature filter beside the augmented one."""

import time
from collections.abc import Mapping, Sequence

import numpy as np

from edge_estimator.analysis.findings import Cell, Claim, Findings, Panel, Series, Table, supported
from edge_estimator.estimators.batch import run_filter
from edge_estimator.estimators.ckf import CubatureKalmanFilter, cubature_points
from edge_estimator.estimators.numerics.linalg import square_root
from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.terms import Array
from edge_estimator.studies.papers.zhang.setup import DRIFTS, Run, Setup, record
from edge_estimator.studies.simulation.solute import SolutePlant

_SEEDS = range(5)
_SOURCES = "spill", "leak"
_WELL_COUNTS = 6, 24, 96, 192
_TIMED_DAYS, _REPEATS = 10, 7
_TOLERANCE = 1e-8

_METHOD = (
    f"All data is simulated: {len(_SEEDS)} runs each of a spill and a leak, read daily from six "
    "wells for 240 days. The filters learn five transport parameters, a bias that moves each of "
    "them, and an offset for each well."
)
_SAME = (
    "The two filters are one filter in two sets of coordinates. They differ by rounding as long as "
    "they take the same root of the covariance, and visibly if they do not."
)
_NO_SAVING = (
    "Two stages saved no time. Both filters move the same number of points through the model, so "
    "only algebra can be saved, and two stages add a second gain and the blending matrices."
)


class _StateFirst(CubatureKalmanFilter):
    """The augmented filter with Cholesky's root in the paper's order: the state, then biases."""

    def draw(self, belief: Belief) -> Array:
        return cubature_points(belief["mean"], square_root(belief["covariance"]))


def study() -> Findings:
    two = {source: _runs(Setup(source=source)) for source in _SOURCES}
    one = {source: _runs(Setup("ckf", source)) for source in _SOURCES}
    gaps = {
        source: np.array([a.distance(b) for a, b in zip(two[source], one[source], strict=True)])
        for source in _SOURCES
    }
    site = Setup().site()
    reordered = Run.of(_StateFirst(site.built_estimator.model, None), record(site, _SEEDS[0]))
    other_root = two["spill"][0].distance(reordered)[0]

    tunings = (True, True), (True, False), (False, False)
    setups = [Setup(source=source, drift=d, trend=t) for d, t in tunings for source in _SOURCES]
    errors = [_errors(s, two[s.source] if s.trend else _runs(s)) for s in setups]
    costs = [_cost(count) for count in _WELL_COUNTS]
    tables = {
        "parameters": Table("The two-stage filter's RMS error on day 240, in %", errors),
        "costs": Table("Processor time of one predict and update, model included", costs),
    }
    mean, covariance = np.max(list(gaps.values()), axis=(0, 1, 3)).tolist()
    ratios = ", ".join(f"{row['ratio']:.2f}" for row in costs)
    target = f"at most {_TOLERANCE:g}"
    claims = [
        Claim("Means differ by, in sd", "rounding", mean, target, mean <= _TOLERANCE),
        Claim("Covariances differ by, relative", "-", covariance, target, covariance <= _TOLERANCE),
        Claim("Means differ by, in sd, with another root", "-", float(other_root.max())),
        Claim("Cost over the augmented filter's, 6 to 192 wells", "much smaller", ratios),
    ]
    panels = _panels(two["spill"][0], one["spill"][0], other_root)
    title = "Zhang et al.: a two-stage cubature filter on solute transport"
    conclusions = {
        _SAME: max(mean, covariance) <= _TOLERANCE < 0.01 < other_root.max(),
        _NO_SAVING: all(isinstance(r := row["ratio"], float) and r >= 1 for row in costs),
    }
    return Findings(
        title, [_METHOD, *supported(conclusions)], tables, claims, [*panels, _cost_panel(costs)]
    )


def _runs(setup: Setup) -> list[Run]:
    site = setup.site()
    return [Run.of(site.built_estimator, record(site, seed)) for seed in _SEEDS]


def _errors(setup: Setup, runs: Sequence[Run]) -> dict[str, Cell]:
    true, scores = SolutePlant(setup.site()).parameters, []
    row: dict[str, Cell] = {"source": setup.source, "drift": setup.drift, "bias": setup.trend}
    for name in DRIFTS:
        value, sd = np.array([run.learnt(name) for run in runs])[:, :, -1].T
        row[name] = 100 * float(np.sqrt(np.mean((value / true[name] - 1) ** 2)))
        scores.append(np.abs(value - true[name]) / sd)
    return row | {"worst_in_sd": float(np.max(scores))}


def _cost(count: int) -> dict[str, Cell]:
    """Time both filters: the best of some repeats, interleaved so that load affects both alike."""
    places = np.random.default_rng(0).uniform((10, -6), (60, 6), (count, 2))
    wells = tuple((x, y) for x, y in places.tolist())
    sites = [Setup(kind, wells=wells).site() for kind in ("ckf", "two-stage-ckf")]
    samples, seconds = record(sites[0], 0, _TIMED_DAYS), np.zeros((_REPEATS, 2))
    for repeat, column in np.ndindex(seconds.shape):
        start = time.process_time()
        list(run_filter(sites[column].built_estimator, samples))
        seconds[repeat, column] = time.process_time() - start
    augmented, two_stage = (1000 * seconds.min(axis=0) / len(samples)).tolist()
    return {
        "wells": count,
        "variables": len(sites[0].built_estimator.model.variables),
        "augmented_ms": augmented,
        "two_stage_ms": two_stage,
        "ratio": two_stage / augmented,
    }


def _panels(two: Run, one: Run, other_root: Array) -> list[Panel]:
    """Return the paper's figures 1 to 12, from the first spill."""
    plant, days = SolutePlant(Setup().site()), np.arange(len(two.means))
    true = {name: plant.parameters[name] for name in DRIFTS}
    true["bias_well1"] = plant.offsets["well1"]
    panels = []
    for name, value in true.items():
        mean, sd = two.learnt(name)
        series = [
            Series("truth", days, np.full(len(days), value), "truth"),
            Series("two-stage, 2 sd", days, mean, spread=2 * sd),
            Series("augmented", days[::8], one.learnt(name)[0][::8], "points"),
        ]
        unit = two.estimator.model.outputs[name].unit
        panels.append(Panel(name.replace("_", " "), "day", unit, series))
    gaps = {"same root": two.distance(one)[0], "another root": other_root}
    series = [Series(label, days[1:], np.maximum(gap[1:], 1e-16)) for label, gap in gaps.items()]
    return [*panels, Panel("Largest difference of the means", "day", "sd", series, True)]


def _cost_panel(costs: Sequence[Mapping[str, Cell]]) -> Panel:
    series = [
        Series(label, _WELL_COUNTS, np.array([row[key] for row in costs]))
        for label, key in (("augmented", "augmented_ms"), ("two-stage", "two_stage_ms"))
    ]
    return Panel("Cost of a step", "wells", "ms", series, logarithmic=True)

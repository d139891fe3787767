"""Lendek et al., section 5: central and cascaded observers of a dredger's overflow."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product

import numpy as np

from edge_estimator.analysis.findings import Cell, Claim, Findings, Panel, Series, Table, supported
from edge_estimator.models.terms import Array
from edge_estimator.studies.papers.lendek import setup as lendek

Overflows = Mapping[str, lendek.Overflow]
"""The truth of one load, and each method's estimate of it."""

_OVERFLOWING = 1.0  # m3/s
_ONSET = 600.0  # s
_CUTOFFS = {"equation 38, 0.05 Hz": 0.05, "equation 38, 0.005 Hz": 0.005}
_TABLE_3 = {"PF": (0.0094, 0.5953), "UKF": (0.0222, 0.5582)}
_TABLE_4 = {
    "PF-PF": (12.1986, 25.1174),
    "PF-UKF": (0.3354, 54.3970),
    "UKF-PF": (10.6790, 21.5436),
    "UKF-UKF": (-1.2536, 54.2936),
}
_FILTERS = ["central PF", *_TABLE_4, "joint EKF", "joint UKF"]
_EQUATION_37 = ["equation 37, UKF-PF", "equation 37, UKF-UKF", "equation 37, true rate"]
_PARTING = (
    "Given the rate, the second stage is linear and Gaussian: there the UKF is the exact Kalman "
    "filter, and a particle filter can only approximate it. They part when the overflow starts, "
    "as the estimated rate lags and the density has to make up the mass."
)


def study(runs: int = 30) -> Findings:
    """Run the study. Each run has its own load, noise and particles."""
    results = [_run(seed) for seed in range(runs)]
    rates = {cascade: _TABLE_3[cascade.partition("-")[0]] for cascade in _TABLE_4}
    methods = [*_FILTERS, *_CUTOFFS]
    tables = {
        "rate": Table(
            "Residuals of the overflow rate in m3/s, beside Table 3",
            [_row(results, method, "rate", rates.get(method)) for method in methods],
        ),
        "density": Table(
            "Residuals of the overflow density in kg/m3, beside Table 4",
            [_row(results, method, "density", _TABLE_4.get(method)) for method in methods],
        ),
        "literal_density": Table(
            "The same with the paper's own second stage, which takes the rate as exact",
            [_row(results, m, "density", _TABLE_4.get(m.split()[-1])) for m in _EQUATION_37],
        ),
    }
    summary = [
        f"All data is simulated, on an invented ship: {runs} loads, with Table 1's tuning. A "
        f"residual is the truth less the estimate while over {_OVERFLOWING:g} m3/s overflows. "
        f"The late sd leaves out the first {_ONSET / 60:g} min of that.",
        *supported(
            {
                _PARTING: _ratio(results, "equation 37, ")
                > _ratio(results, "equation 37, ", _ONSET) + 0.1
            }
        ),
        "Equation 38 is smoothed with later readings, so it cannot be had while loading.",
    ]
    title = "Lendek et al.: a dredger's overflow by central and cascaded observers"
    return Findings(title, summary, tables, _claims(results), _panels(results[0]))


def _run(seed: int) -> Overflows:
    load, ukf = lendek.simulate(seed), {"kind": "ukf"}
    # The two stages of PF-PF must not draw the same numbers.
    first, second = ({"UKF": ukf, "PF": lendek.particle_filter(2 * seed + i)} for i in (0, 1))
    estimators = {"central PF": first["PF"], "joint EKF": {"kind": "ekf"}, "joint UKF": ukf}
    for a, b in product(first, second):
        estimators[f"{a}-{b}"] = {"kind": "cascade", "stages": [first[a], second[b]]}
    run = {name: lendek.by_filter(load, table) for name, table in estimators.items()}
    run |= {name: lendek.by_balance(load, cutoff) for name, cutoff in _CUTOFFS.items()}
    stages = (run["UKF-PF"].rate, second["PF"]), (run["UKF-UKF"].rate, ukf), (load.truth.rate, ukf)
    for name, stage in zip(_EQUATION_37, stages, strict=True):
        run[name] = lendek.second_stage(load, *stage)
    return {"truth": load.truth, **run}


def _residuals(run: Overflows, method: str, quantity: str, after: float = 0.0) -> Array:
    scored = np.flatnonzero(run["truth"].rate > _OVERFLOWING)[round(after / lendek.PERIOD) :]
    residuals: Array = getattr(run["truth"], quantity) - getattr(run[method], quantity)
    return residuals[scored]


def _pooled(results: Sequence[Overflows], method: str, quantity: str, after: float = 0.0) -> Array:
    return np.concatenate([_residuals(run, method, quantity, after) for run in results])


def _row(
    results: Sequence[Overflows], method: str, quantity: str, paper: tuple[float, float] | None
) -> dict[str, Cell]:
    pooled = _pooled(results, method, quantity)
    each = [_residuals(run, method, quantity).std() for run in results]
    return {
        "method": method,
        "paper_mean": paper[0] if paper else None,
        "paper_sd": paper[1] if paper else None,
        "mean": pooled.mean(),
        "sd": pooled.std(),
        "least_sd_of_a_run": min(each),
        "most_sd_of_a_run": max(each),
        "late_sd": _pooled(results, method, quantity, _ONSET).std(),
    }


def _ratio(results: Sequence[Overflows], prefix: str, after: float = 0.0) -> float:
    """Return the sd of the density by UKF-UKF over that by UKF-PF."""
    ukf, pf = (_pooled(results, f"{prefix}UKF-{last}", "density", after) for last in ("UKF", "PF"))
    return float(ukf.std() / pf.std())


def _claims(results: Sequence[Overflows]) -> list[Claim]:
    def sd(method: str, quantity: str = "density") -> float:
        return float(_pooled(results, method, quantity).std())

    ratio = partial(_ratio, results)
    balance = next(iter(_CUTOFFS))
    gain = min(sd(balance, q) / sd(m, q) for m in _FILTERS for q in ("rate", "density"))
    wins = sum(
        _residuals(run, "UKF-PF", "density").std() < _residuals(run, "UKF-UKF", "density").std()
        for run in results
    )
    subject = "The paper's equation 38 over the worst filter, in sd"
    paper_ratio = f"{_TABLE_4['UKF-UKF'][1] / _TABLE_4['UKF-PF'][1]:.2f}"
    return [
        Claim("UKF-PF, sd of the rate", f"{_TABLE_3['UKF'][1]:.2f}", sd("UKF-PF", "rate")),
        Claim("UKF-PF, sd of the density", f"{_TABLE_4['UKF-PF'][1]:.1f}", sd("UKF-PF")),
        Claim(subject, "noisy", gain, "above 1", gain > 1),
        Claim("Least sd of the density", "UKF-PF", min(_FILTERS, key=sd)),
        Claim("One UKF over all states, sd of the density", "fails", sd("joint UKF")),
        Claim("Runs in which UKF-PF beats UKF-UKF", "-", f"{wins} of {len(results)}"),
        Claim("Density's sd, UKF-UKF over UKF-PF", paper_ratio, ratio("")),
        Claim("The same by equation 37", paper_ratio, ratio("equation 37, ")),
        Claim("The same by equation 37, after the onset", "-", ratio("equation 37, ", _ONSET)),
    ]


def _panels(run: Overflows) -> list[Panel]:
    """Return the paper's figures 6, 8, 9 and 11, from the first run."""
    minutes = np.arange(len(run["truth"].rate)) * lendek.PERIOD / 60
    overflowing = run["truth"].rate > _OVERFLOWING

    def panel(title: str, quantity: str, methods: Sequence[str]) -> Panel:
        shown = overflowing | (quantity == "rate")
        curves = {name: getattr(overflow, quantity)[shown] for name, overflow in run.items()}
        series = [Series(method, minutes[shown], curves[method]) for method in methods]
        series.append(Series("truth", minutes[shown], curves["truth"], "truth"))
        return Panel(title, "minute", "m3/s" if quantity == "rate" else "kg/m3", series)

    return [
        panel("Rate", "rate", ["PF-PF", "UKF-UKF", "joint EKF"]),
        panel("Rate from the balance", "rate", list(_CUTOFFS)),
        panel("Density from the balance", "density", list(_CUTOFFS)),
        panel("Density by one filter", "density", ["central PF", "joint EKF"]),
        panel("Density by the cascades", "density", list(_TABLE_4)),
        panel("Density by the paper's second stage", "density", _EQUATION_37[:2]),
    ]

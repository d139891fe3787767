"""Bo et al., section 5: EKF, EnKF and MHE learn a loam column's heads and parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from edge_estimator.analysis.findings import Cell, Claim, Findings, Panel, Series, Table, supported
from edge_estimator.models.terms import Array
from edge_estimator.studies.papers.bo import setup as bo
from edge_estimator.studies.papers.bo.identifiability import bo_findings
from edge_estimator.studies.papers.bo.trials import LEARNT, Setup, Trial, trial

Trials = Mapping[Setup, Sequence[Trial]]

_SEEDS, _COVER_SEEDS = (0, 1, 2), range(30)
_OURS, _WRONG_THETA_R = Setup(), 0.9 * bo.TRUE_SOIL["theta_r"]
_TUNED = [Setup(kind) for kind in ("ekf", "enkf", "mhe")]
_PAPER = [replace(setup, tuning="paper") for setup in _TUNED]
_METHODS = [*_PAPER, *_TUNED]
_BIASED = [replace(setup, theta_r=_WRONG_THETA_R) for setup in _METHODS]
_SENSORS = [Setup(sensors=count) for count in (4, 8, 12)]
_WINDOWS = [Setup(window=length) for length in (8, 12, 16, 20)]
_EXACT = Setup(noise=1e-5)
_EXACT_BIASED = replace(_EXACT, theta_r=_WRONG_THETA_R)
_NOISE_FREE = [replace(_EXACT, kind="ekf"), replace(_EXACT, kind="enkf"), _EXACT, _EXACT_BIASED]
_SYMBOLS = dict(zip(LEARNT, ("ks", "theta_s", "alpha", "n"), strict=True))

_METHOD = [
    f"All data is simulated. Figures are root mean squares over {len(_SEEDS)} runs: of the 32 "
    "heads over days 2 to 10, and of each parameter's error on day 10. MHE's parameters have "
    f"{len(_COVER_SEEDS)} runs. The noise-free table has one run, and signed errors.",
    "The paper's tuning gives the first heads a standard deviation of 3 mm where they are 103 mm "
    "off, and its arrival cost is constant. Ours gives them 0.1 m, correlated in depth, gives the "
    "parameters 12%, and filters the arrival cost.",
]


def study() -> Findings:
    setups = dict.fromkeys([*_METHODS, *_BIASED, *_SENSORS, *_WINDOWS])
    trials = {setup: [trial(setup, seed) for seed in _SEEDS] for setup in setups}
    trials |= {setup: [trial(setup, None)] for setup in _NOISE_FREE}
    repeats = [trial(_OURS, seed) for seed in _COVER_SEEDS]

    def table(title: str, setups: Sequence[Setup], *keys: str) -> Table:
        return Table(title, [_row(setup, trials[setup], keys) for setup in setups])

    tables = {
        "methods": table("The three estimators", _METHODS, "tuning", "kind"),
        "wrong_theta_r": table("With theta_r 10% low", _BIASED, "tuning", "kind"),
        "sensors": table("MHE by the number of sensors", _SENSORS, "sensors"),
        "windows": table("MHE by its window in hours", _WINDOWS, "window"),
        "parameters": _parameter_table(repeats),
        "noise_free": table("No noise, and 0.01 mm assumed", _NOISE_FREE, "kind", "theta_r"),
    }
    title = "Bo et al.: states and parameters of a loam column by EKF, EnKF and MHE"
    design = bo_findings()
    return Findings(
        title,
        [*_METHOD, *_conclusions(trials), *design.summary],
        {**tables, **design.tables},
        [*_targets(trials, repeats), *_comparisons(trials), *design.claims],
        [*_panels(trials), *design.panels],
    )


def _conclusions(trials: Trials) -> list[str]:
    errors = partial(_parameter_errors, trials)
    (exact,), (biased,) = trials[_EXACT], trials[_EXACT_BIASED]
    shift = biased.parameter_errors - exact.parameter_errors
    others = np.delete(shift, at := LEARNT.index("theta_s"))
    conclusions = {
        "The paper's tuning denies the error of the first heads, so every estimator explains it "
        "with wrong parameters.": min(errors(_PAPER)) > 2 * max(errors(_TUNED)),
        "Table 4's three correct digits need readings without noise. With the stated 8 mm, ten "
        "days leave errors like those in the last column of the table of sensitivities.": (
            errors([_EXACT])[0] < 0.1 < 1 < min(errors(_TUNED))
        ),
        "Tensiometers see theta_s and theta_r only through their difference. A theta_r that is 10% "
        f"low therefore lowers theta_s by {-shift[at]:.1f}% and leaves all else as it was.": (
            10 * np.abs(others).max() < -shift[at]
        ),
    }
    return supported(conclusions)


def _parameter_errors(trials: Trials, setups: Sequence[Setup]) -> list[float]:
    return [_rms([run.parameter_errors for run in trials[setup]]) for setup in setups]


def _cover(runs: Sequence[Trial]) -> Array:
    """Return for each parameter the percentage of runs whose 95% interval holds the truth."""
    held = [np.abs(run.parameter_errors) <= 1.96 * run.parameter_sd for run in runs]
    cover: Array = 100 * np.mean(held, axis=0)
    return cover


def _parameter_table(runs: Sequence[Trial]) -> Table:
    rows: list[dict[str, Cell]] = [
        {
            "parameter": name,
            "truth_and_table_4": bo.TRUE_SOIL[name],
            "mean_estimate": float(np.mean([run.parameters[-1, column] for run in runs])),
            "error_percent": _rms([run.parameter_errors[column] for run in runs]),
            "reported_sd_percent": _rms([run.parameter_sd[column] for run in runs]),
            "cover_percent": float(_cover(runs)[column]),
        }
        for column, name in enumerate(LEARNT)
    ]
    return Table("MHE's parameters with our tuning", rows)


def _row(setup: Setup, runs: Sequence[Trial], keys: Sequence[str]) -> dict[str, Cell]:
    errors = np.array([run.parameter_errors for run in runs])
    typical = errors[0] if len(runs) == 1 else np.sqrt(np.mean(errors**2, axis=0))
    return {
        **{key: getattr(setup, key) for key in keys},
        "head_rmse_mm": _head_rmse_mm(runs),
        "first_day_mm": 1000 * _rms([run.head_errors[:24] for run in runs]),
        **{f"{s}_error_percent": e for s, e in zip(_SYMBOLS.values(), typical, strict=True)},
        "within_bounds": all(run.within_bounds for run in runs),
    }


def _targets(trials: Trials, repeats: Sequence[Trial]) -> list[Claim]:
    horizons = {setup: runs for setup, runs in trials.items() if setup.kind == "mhe"}
    rmse = max(r.head_rmse for s, runs in horizons.items() if s.tuning == "ours" for r in runs)
    kept = all(run.within_bounds for runs in horizons.values() for run in runs)
    error = float(np.abs(trials[_EXACT][0].parameter_errors).max())
    cover = float(_cover(repeats).min())
    return [
        Claim("MHE's head RMSE in m, worst run", "accurate", rmse, "at most 0.002", rmse <= 0.002),
        Claim("MHE keeps its bounds", "yes", kept, "in every run", kept),
        Claim("Worst parameter without noise, %", "-", error, "at most 1", error <= 1),
        Claim("Least cover of a 95% interval, %", "-", cover, "at least 85", cover >= 85),
    ]


def _comparisons(trials: Trials) -> list[Claim]:
    def heads(setups: Sequence[Setup]) -> str:
        return ", ".join(f"{_head_rmse_mm(trials[setup]):.2g}" for setup in setups)

    def parameters(setups: Sequence[Setup]) -> str:
        return ", ".join(f"{error:.2g}" for error in _parameter_errors(trials, setups))

    shift = float(trials[_EXACT_BIASED][0].parameter_errors[LEARNT.index("theta_s")])
    return [
        Claim("Heads by EKF, EnKF, MHE in mm: its tuning", "EKF alone is poor", heads(_PAPER)),
        Claim("The same with our tuning", "-", heads(_TUNED)),
        Claim("Parameters by the three in %: its tuning", "MHE alone is exact", parameters(_PAPER)),
        Claim("The same with our tuning", "-", parameters(_TUNED)),
        Claim("Error of theta_s in % from a low theta_r", "none", shift),
        Claim("Heads in mm by 4, 8, 12 sensors", "4 are enough", heads(_SENSORS)),
        Claim("Heads in mm by windows of 8 to 20", "8 is enough", heads(_WINDOWS)),
    ]


def _panels(trials: Trials) -> list[Panel]:
    """Return the paper's figures 4 to 8 from the first run: its tuning left, and ours right."""
    first = {setup: runs[0] for setup, runs in trials.items()}
    days, truth = first[_OURS].record.days, first[_OURS].record.heads

    def errors(title: str, runs: Mapping[str, Trial]) -> Panel:
        series = [Series(label, days, 1000 * run.head_errors) for label, run in runs.items()]
        return Panel(title, "day", "head RMSE, mm", series, logarithmic=True)

    def against(title: str, unit: str, true: ArrayLike, curves: Mapping[str, Array]) -> Panel:
        series = [Series(label, days, curve) for label, curve in curves.items()]
        return Panel(title, "day", unit, [*series, Series("truth", days, true, "truth")])

    def column(tuning: str, setups: Sequence[Setup]) -> Iterator[Panel]:
        runs: dict[str, Trial] = {setup.kind: first[setup] for setup in setups}
        top = {kind: run.heads[:, 0] for kind, run in runs.items()}
        yield against(f"Top cell, {tuning}", "head, m", truth[:, 0], top)
        yield errors(f"All heads, {tuning}", runs)
        for at, name in enumerate(LEARNT):
            shares = {k: run.parameters[:, at] / bo.TRUE_SOIL[name] for k, run in runs.items()}
            yield against(f"{name}, {tuning}", "estimate over truth", np.ones(len(days)), shares)

    rows = zip(column("the paper's tuning", _PAPER), column("our tuning", _TUNED), strict=True)
    return [
        *chain.from_iterable(rows),
        errors("MHE by sensors, our tuning", {f"{s.sensors} sensors": first[s] for s in _SENSORS}),
        errors("MHE by window, our tuning", {f"{s.window} h": first[s] for s in _WINDOWS}),
    ]


def _head_rmse_mm(runs: Sequence[Trial]) -> float:
    return 1000 * _rms([run.head_rmse for run in runs])


def _rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(values))))

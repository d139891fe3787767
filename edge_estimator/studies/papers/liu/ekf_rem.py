"""Liu et al., sections 4 and 5: EKF-REM on a biased model of a loam column, and its probes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from edge_estimator.analysis.findings import Cell, Claim, Findings, Panel, Series, Table, supported
from edge_estimator.analysis.placement.ranking import Placement, rank
from edge_estimator.analysis.placement.report import depths, error_rows, spectrum_panel
from edge_estimator.models.terms import Array
from edge_estimator.studies.papers.liu import setup as liu

Runs = Mapping[tuple[int, str, float], Sequence[liu.VariantResult]]
"""The result for each seed, by scenario, variant and first guess."""

_SEEDS = (0, 1, 2)
_WET_GUESS, _TARGET = min(liu.GUESSES), 2.5
_TOLERANCES = (1e-6, 1e-9, 1e-12, 1e-15)
_PLOT_STRIDE = 10

_METHOD = (
    "All data is simulated. Errors are of all 16 heads over days 4 to 8, as root mean squares "
    f"over {len(_SEEDS)} runs. A gain is how many times lower an error is than the EKF's on the "
    "same readings; each target is judged on the worst run. Under the smooth prior the inputs are "
    "states of an EKF, expected to be alike in neighbouring cells."
)


def study() -> Findings:
    records = {number: [liu.simulate(number, seed) for seed in _SEEDS] for number in liu.SCENARIOS}
    runs = {
        (number, variant, guess): [liu.estimate(record, variant, guess) for record in repeats]
        for number, repeats in records.items()
        for variant in liu.VARIANTS
        for guess in liu.GUESSES
    }
    placement = liu.placement()
    layouts = error_rows(placement, placement.extend([], 4))
    tables = {
        "heads": Table(f"Heads, from {liu.GUESS} times the truth", _head_rows(runs, liu.GUESS)),
        "true_guess": Table("From the truth", _head_rows(runs, 1.0)),
        "other_guess": Table(f"From {_WET_GUESS} times the truth", _head_rows(runs, _WET_GUESS)),
        "inputs": Table("Errors of the unknown inputs on day 8", _input_rows(runs)),
        "smallest_sets": Table("Smallest set for 16 heads and 16 inputs", _set_rows(placement)),
        "probes": Table("Standard deviation of a typical head, in m", layouts),
    }
    firsts = [repeats[0] for repeats in records.values()]
    panels = [
        *(_error_panel(r, runs, guess) for guess in (liu.GUESS, _WET_GUESS) for r in firsts),
        _head_panel(firsts[0], runs),
        _input_panel(2, runs),
        spectrum_panel(placement, placement.smallest_set()),
    ]
    title = "Liu et al.: heads and unknown inputs of a loam column by EKF and EKF-REM"
    summary = [_METHOD, *_conclusions(runs, placement)]
    return Findings(title, summary, tables, _claims(runs, placement), panels)


def _gains(runs: Runs, number: int, variant: str, guess: float, over: str = "ekf") -> list[float]:
    pairs = zip(runs[number, over, guess], runs[number, variant, guess], strict=True)
    return [worse.rmse / better.rmse for worse, better in pairs]


def _head_rows(runs: Runs, guess: float) -> list[dict[str, Cell]]:
    return [
        {
            "scenario": number,
            "estimator": variant,
            "head_rmse_mm": 1000 * _rms([run.rmse for run in runs[number, variant, guess]]),
            "least_gain": min(_gains(runs, number, variant, guess)),
            "greatest_gain": max(_gains(runs, number, variant, guess)),
        }
        for number in liu.SCENARIOS
        for variant in liu.VARIANTS
    ]


def _input_errors(runs: Runs, number: int, variant: str) -> tuple[float, float]:
    """Return the errors in percent of the mean input and of the worst cell's input."""
    learnt = np.array([run.inputs for run in runs[number, variant, liu.GUESS]])
    truth = liu.SCENARIOS[number].inputs
    mean, worst = learnt.mean(axis=1) / truth.mean() - 1, np.abs(learnt / truth - 1).max(axis=1)
    return 100 * _rms(mean), 100 * _rms(worst)


def _input_rows(runs: Runs) -> list[dict[str, Cell]]:
    cases = [(number, variant) for number in (1, 2) for variant in liu.VARIANTS if variant != "ekf"]
    errors = {case: _input_errors(runs, *case) for case in cases}
    return [
        {"scenario": number, "estimator": name, "mean_percent": mean, "worst_cell_percent": worst}
        for (number, name), (mean, worst) in errors.items()
    ]


def _set_rows(placement: Placement) -> list[dict[str, Cell]]:
    sets = {tolerance: placement.smallest_set(tolerance) for tolerance in _TOLERANCES}
    return [
        {
            "tolerance": tolerance,
            "probes": len(sensors),
            "depths": depths(placement, sensors),
            "rank": rank(placement.spectrum(sensors), tolerance),
            "above_noise": int((placement.spectrum(sensors) > 1).sum()),
        }
        for tolerance, sensors in sets.items()
    ]


def _least_gain(runs: Runs, variant: str, guesses: Sequence[float], over: str = "ekf") -> float:
    cases = product(liu.SCENARIOS, guesses)
    return min(min(_gains(runs, number, variant, guess, over)) for number, guess in cases)


def _conclusions(runs: Runs, placement: Placement) -> list[str]:
    plain, robust = "ekf-rem, plain", _least_gain(runs, "ekf-rem", liu.GUESSES)
    mean, worst = _input_errors(runs, 1, "ekf-rem")
    rivals = set(liu.VARIANTS) - {"smooth prior"}
    conclusions = {
        "The paper's plain M-step takes its first corrections for inputs. From the paper's first "
        f"guess, {liu.GUESS} times the true head, they point the way of the true inputs; from "
        f"{_WET_GUESS} times they point the other way.": (
            _least_gain(runs, plain, [liu.GUESS]) > 2 > _least_gain(runs, plain, [_WET_GUESS])
        ),
        f"The robust M-step gains at least {robust:.2f} from every first guess.": robust > 1,
        "The smooth prior is the most accurate in every run.": all(
            _least_gain(runs, "smooth prior", liu.GUESSES, rival) > 1 for rival in rivals
        ),
        "The smallest set of probes with full rank depends on the tolerance of the rank, which the "
        "paper does not give.": len({len(placement.smallest_set(t)) for t in _TOLERANCES}) > 1,
        "Two probes find the mean of the 16 inputs, and each one only if a prior ties them "
        "together.": max(mean, _input_errors(runs, 1, "smooth prior")[1]) < worst / 2,
    }
    return supported(conclusions)


def _claims(runs: Runs, placement: Placement) -> list[Claim]:
    claims, target = [], f"at least {_TARGET:g}"
    for number in liu.SCENARIOS:
        gain = min(min(_gains(runs, number, "ekf-rem", guess)) for guess in liu.GUESSES)
        subject = f"Scenario {number}: EKF-REM's gain from any guess"
        claims.append(Claim(subject, "no steady error", gain, target, gain >= _TARGET))
    for number in liu.SCENARIOS:
        gain = min(min(_gains(runs, number, "smooth prior", g, "ekf-rem")) for g in liu.GUESSES)
        subject = f"Scenario {number}: smooth prior's gain over EKF-REM"
        claims.append(Claim(subject, "-", gain, "above 1", gain > 1))
    gains = (min(_gains(runs, n, "ekf-rem, plain", _WET_GUESS)) for n in liu.SCENARIOS)
    wet = ", ".join(f"{gain:.2g}" for gain in gains)
    mean, worst = _input_errors(runs, 1, "ekf-rem")
    counts = sorted(len(placement.smallest_set(tolerance)) for tolerance in _TOLERANCES)
    return [
        *claims,
        Claim(f"The plain M-step's gains from {_WET_GUESS} times the head", "-", wet),
        Claim("Error of the mean input, worst input", "converge", f"{mean:.0f}%, {worst:.0f}%"),
        Claim("Probes for full rank, by tolerance", "2", f"{counts[0]} to {counts[-1]}"),
    ]


def _error_panel(record: liu.ScenarioRecord, runs: Runs, guess: float) -> Panel:
    series = []
    for variant in liu.VARIANTS:
        errors = runs[record.scenario, variant, guess][0].heads - record.heads
        series.append(_over_days(variant, record, 1000 * np.sqrt(np.mean(errors**2, axis=1))))
    title = f"Scenario {record.scenario}, from {guess} times the true head"
    return Panel(title, "day", "head RMSE, mm", series, logarithmic=True)


def _head_panel(record: liu.ScenarioRecord, runs: Runs) -> Panel:
    heads = {name: runs[record.scenario, name, liu.GUESS][0].heads for name in liu.VARIANTS}
    series = [_over_days(name, record, values[:, -1]) for name, values in heads.items()]
    series.append(replace(_over_days("truth", record, record.heads[:, -1]), style="truth"))
    return Panel(f"Scenario {record.scenario}: the bottom cell", "day", "head, m", series)


def _input_panel(number: int, runs: Runs) -> Panel:
    truth = liu.SCENARIOS[number].inputs
    cells = np.arange(len(truth)) + 1
    learnt = {name: runs[number, name, liu.GUESS][0].inputs for name in liu.VARIANTS}
    series = [Series(name, cells, 1e6 * inputs) for name, inputs in learnt.items() if len(inputs)]
    series.insert(0, Series("truth", cells, 1e6 * truth, "truth"))
    return Panel(f"Scenario {number}: inputs on day 8", "cell", "µm for each 2 min", series)


def _over_days(label: str, record: liu.ScenarioRecord, values: Array) -> Series:
    return Series(label, record.times[::_PLOT_STRIDE] / 86400, values[::_PLOT_STRIDE])


def _rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(values))))

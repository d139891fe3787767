"""Beck, sections 3 and 4.8: finding out from a record what a model lacks."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from edge_estimator.analysis.findings import Cell, Claim, Findings, Panel, Series, Table, supported
from edge_estimator.models.terms import DAY
from edge_estimator.studies.papers.beck import setup as beck
from edge_estimator.studies.papers.beck.black_box import black_box_findings
from edge_estimator.studies.papers.beck.setup import StructureFit
from edge_estimator.studies.simulation.river import BLOOMING

_SUMMERS, _CLEAN_SUMMERS = 20, 100
_FAINT = 5.0
"""A growth rate at which the algae just fail to bloom."""
_TARGET = 80.0  # % of summers
_TRUE_RATE = 0.32

_METHOD = (
    f"All data is simulated: summers of {beck.DAYS} daily samples, with the noise and tuning of "
    "the paper's Table I. The tests' columns give the percentage of summers that fail. The decay "
    f"rate is truly {_TRUE_RATE} a day; its wander is its range from day {beck.SETTLED} on. The "
    "model with algae has the simulation's form but other rates, and sees only daily means of the "
    "sunlight."
)
_STEADIER = (
    "Equation 35 can only explain the algae's BOD by a lower decay rate. Under equation 36 the "
    "source takes it up and the decay rate is steadier, in part because BOD alone can hardly tell "
    "the two apart."
)
_NO_PROOF = (
    "Faint algae often pass the tests although they bias the decay rate: passing does not prove a "
    "model right."
)


def study() -> Findings:
    summers = [beck.simulate(seed, BLOOMING) for seed in range(_SUMMERS)]
    blooms = {name: [beck.run(name, summer) for summer in summers] for name in beck.STRUCTURES}
    faint, clean = (
        [beck.run("equation 35", beck.simulate(seed, growth)) for seed in range(count)]
        for growth, count in ((_FAINT, _SUMMERS), (0.0, _CLEAN_SUMMERS))
    )
    rows = [_row("blooms", name, runs) for name, runs in blooms.items()]
    rows += _row("faint", "equation 35", faint), _row("none", "equation 35", clean)
    plain, sourced = blooms["equation 35"], blooms["equation 36"]
    steadier = np.median([run.wander for run in sourced]) < np.median([r.wander for r in plain])
    conclusions = {
        _STEADIER: steadier and _last_rate(plain) < min(_last_rate(sourced), _TRUE_RATE),
        _NO_PROOF: _percent(faint, _rejected) < _TARGET and _last_rate(faint) < 0.8 * _TRUE_RATE,
    }
    other = black_box_findings()
    return Findings(
        "Beck: identifying a model's structure",
        [_METHOD, *supported(conclusions), *other.summary],
        {"structures": Table("What diagnose finds in a river's BOD", rows), **other.tables},
        [*_claims(blooms, clean), *other.claims],
        [*_panels({name: runs[0] for name, runs in blooms.items()}), *other.panels],
    )


def _percent(runs: Sequence[StructureFit], holds: Callable[[StructureFit], bool]) -> float:
    return 100 * sum(map(holds, runs)) / len(runs)


def _last_rate(runs: Sequence[StructureFit]) -> float:
    return float(np.median([run.learnt("decay_rate")[0, -1] for run in runs]))


def _rejected(run: StructureFit) -> bool:
    return run.diagnosis.verdict == "inadequate"


def _linked_to_sunlight(run: StructureFit) -> bool:
    return run.diagnosis.fails(run.sunlight) and run.sunlight.size > 0


def _row(algae: str, structure: str, runs: Sequence[StructureFit]) -> dict[str, Cell]:
    def failing(test: str) -> float:
        return _percent(runs, lambda run: any(c.test == test for c in run.diagnosis.failed))

    learnt = runs[0].diagnosis.trace.constants
    return {
        "algae": algae,
        "model": structure,
        "any_test": _percent(runs, _rejected),
        **{test: failing(test) for test in ("stationary", "zero_mean", "white")},
        "sunlight": _percent(runs, _linked_to_sunlight),
        "decay_rate": _last_rate(runs) if learnt else None,
        "wander": float(np.median([run.wander for run in runs])) if learnt else None,
    }


def _claims(blooms: Mapping[str, list[StructureFit]], clean: list[StructureFit]) -> list[Claim]:
    def mostly(subject: str, paper: str, percent: float) -> Claim:
        return Claim(f"{subject}, %", paper, percent, f"at least {_TARGET:g}", percent >= _TARGET)

    plain, sourced = blooms["equation 35"], blooms["equation 36"]
    steadier = [new.wander < old.wander for old, new in zip(plain, sourced, strict=True)]
    lag = float(np.median([run.sunlight.lag or 0.0 for run in plain])) / DAY
    alarms = _percent(clean, _rejected)
    return [
        mostly("Equation 35 is rejected", "yes", _percent(plain, _rejected)),
        mostly("Its errors are linked to sunlight", "yes", _percent(plain, _linked_to_sunlight)),
        Claim("Median lag of that link in days", "-", lag),
        mostly("Decay rate is steadier under 36", "much", 100 * sum(steadier) / len(steadier)),
        Claim(f"False alarms in {len(clean)} runs, %", "-", alarms, "at most 10", alarms <= 10),
    ]


def _panels(runs: Mapping[str, StructureFit]) -> list[Panel]:
    """Return the paper's figures 8 to 11, from the first summer."""
    days, fixed = np.arange(beck.DAYS + 1), runs["equation 35, fixed rate"]
    rates = [
        Series(name, days, run.learnt("decay_rate")[0])
        for name, run in runs.items()
        if run is not fixed
    ]
    truth = Series("truth", days, np.full(len(days), _TRUE_RATE), "truth")
    source, sd = runs["equation 36"].learnt("source")
    band = Series("source", days, source, spread=2 * sd)
    errors = Series("bod", days, fixed.diagnosis.trace.scores["bod"], "points")
    correlogram = fixed.sunlight.correlogram
    assert correlogram is not None
    bars = Series("sunlight", correlogram.lags / DAY, correlogram.correlation, "bars")
    return [
        Panel("Decay rate", "day", "1/d", [truth, *rates]),
        Panel("Unknown source of equation 36, with two sd", "day", "mg/L/d", [band]),
        Panel("Innovations of equation 35 at the true rate", "day", "sd", [errors]),
        Panel("Those innovations against the sunlight", "lag in days", "correlation", [bars]),
    ]

"""Bo et al., section 5.2: which of a column's parameters can be learnt, by how many sensors."""

from collections.abc import Mapping, Sequence

import numpy as np

from edge_estimator.analysis.findings import Cell, Claim, Findings, Table, supported
from edge_estimator.analysis.identifiability.report import pbh_table
from edge_estimator.analysis.identifiability.sensitivity import Identifiability
from edge_estimator.analysis.trajectory import Trajectory
from edge_estimator.models.learning.options import Learning, UnknownParameter
from edge_estimator.settings.site import SiteSettings
from edge_estimator.studies.papers.bo import setup as bo

_SYMBOLS = dict(zip(bo.TRUE_SOIL, ("Ks", "theta_s", "theta_r", "alpha", "n"), strict=True))
_PRIOR_SD = 0.12
"""The prior sd of each parameter, as a share of its value."""
_PAPER_SUMS = {"theta_s": 82_674, "theta_r": 14_997}
_PAPER_SENSORS = 4


def bo_findings() -> Findings:
    """Apply the paper's procedure along its noise-free trajectory."""
    record, names = bo.simulate(None), list(bo.TRUE_SOIL)
    found, sparse = _linearized(record, bo.CELLS), _linearized(record, _PAPER_SENSORS)
    without = {name: [other for other in names if other != name] for name in names}
    chosen = [name for name in names if name in found.identifiable()]
    # Equation 26. A response is to a share of the parameter, and in units of the noise.
    normal = bo.SENSOR_NOISE / _PRIOR_SD / record.heads.T
    sums = {name: float(np.abs(found.responses[name] * normal).sum()) for name in names}
    one, four = (
        {name: 100 * _PRIOR_SD * share for name, share in sparse.errors_left(chosen, s).items()}
        for s in (range(1), range(_PAPER_SENSORS))
    )
    rows: list[dict[str, Cell]] = [
        {
            "parameter": _SYMBOLS[name],
            "sum": sums[name],
            "sum_in_paper": _PAPER_SUMS.get(name),
            "percent_error_one_sensor": one.get(name),
            "percent_error_four_sensors": four.get(name),
        }
        for name in sorted(names, key=lambda name: -sums[name])
    ]
    sets = {"all five": names} | {f"without {_SYMBOLS[k]}": rest for k, rest in without.items()}
    title = f"Normalised sensitivities, and what 10 days leave of an error of {_PRIOR_SD:.0%}"
    return Findings(
        "Bo et al.: the parameters that tensiometers can identify",
        _summary(found.share_passing(chosen), chosen, sums, one, four),
        {"pbh": pbh_table(found, sets), "sensitivities": Table(title, rows)},
        _claims(found, without, chosen, sums),
    )


def _linearized(record: bo.Record, sensors: int) -> Identifiability:
    errors = {k: UnknownParameter(sd=_PRIOR_SD * value) for k, value in bo.TRUE_SOIL.items()}
    trajectory = Trajectory(record.steps, record.heads, np.ones((len(record.steps), sensors)))
    model = SiteSettings(**bo.site_table(sensors)).built_model
    return Identifiability(model, Learning(parameters=errors), trajectory)


def _claims(
    found: Identifiability,
    without: Mapping[str, Sequence[str]],
    chosen: Sequence[str],
    sums: Mapping[str, float],
) -> list[Claim]:
    spare = " or ".join(_SYMBOLS[name] for name, rest in without.items() if found.passes(rest))
    ratio, printed = (f"{s['theta_s'] / s['theta_r']:.3f}" for s in (sums, _PAPER_SUMS))
    pairs = {
        "All five parameters are identifiable": ("no", "yes" if found.passes([*without]) else "no"),
        "Four are, without": ("theta_s or theta_r", spare),
        "Sensitivity to theta_s over theta_r": (printed, ratio),
        "The set to learn": ("Ks, theta_s, alpha, n", ", ".join(map(_SYMBOLS.__getitem__, chosen))),
        "Sensors by maximum multiplicity": (str(_PAPER_SENSORS), str(found.least_sensors(chosen))),
    }
    return [
        Claim(subject, paper, ours, "the same", ours == paper)
        for subject, (paper, ours) in pairs.items()
    ]


def _summary(
    share_passing: float,
    chosen: Sequence[str],
    sums: Mapping[str, float],
    one: Mapping[str, float],
    four: Mapping[str, float],
) -> list[str]:
    """Return the conclusions, given the percent errors left by ``one`` and ``four`` sensors."""
    true, narrowed = bo.TRUE_SOIL, 75 * _PRIOR_SD
    equal = np.isclose(sums["theta_s"] / sums["theta_r"], true["theta_s"] / true["theta_r"], 0.01)
    conclusions = {
        "Heads depend on theta_s and theta_r only through their difference, so one must be set. "
        "The two move the heads equally: the ratio of their normalised sensitivities is just "
        "theta_s / theta_r.": equal and "theta_r" not in chosen,
        "With no flow through the surface, heads depend on Ks and theta_s only through Ks / "
        "(theta_s - theta_r). The record as a whole passes, but says little of Ks.": (
            share_passing < 1 and four.get("saturated_conductivity", 0.0) > narrowed
        ),
        "Maximum multiplicity counts one sensor for each constant parameter, because it freezes "
        "the system at one sample. Under irrigation that starts and stops, one sensor narrows "
        "theta_s, alpha and n as well.": all(
            one.get(name, 100.0) < narrowed for name in ("theta_s", "alpha", "n")
        ),
    }
    return [
        "A sum of sensitivities grows with the number of its terms, which the paper does not give; "
        "ours are over 32 cells and 241 hourly samples, so only ratios compare. The chosen "
        f"parameters pass the PBH test at {share_passing:.0%} of the samples; the paper reports no "
        "such limit.",
        *supported(conclusions),
    ]

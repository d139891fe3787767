"""The findings of ``identify``."""

import json
import re
from collections.abc import Mapping, Sequence

import numpy as np

from edge_estimator.analysis.findings import Cell, Findings, Panel, Series, Table
from edge_estimator.analysis.identifiability.sensitivity import TOLERANCE, Identifiability
from edge_estimator.analysis.trajectory import Trajectory
from edge_estimator.estimators.ekf_rem import RecursiveEMOptions
from edge_estimator.models.learning.options import Learning, UnknownParameter
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings

_WORTHWHILE = 0.8
"""A parameter is recommended if the record leaves at most this share of its initial error."""
_MAX_WIDTH = 80


def check_site(site: SiteSettings) -> None:
    """Raise InputError if the model has no parameters, or the site has no measuring sensor."""
    if not site.built_model.parameters:
        raise InputError(f"the {site.model.kind} model has no named parameters to identify")
    if not site.built_model.measuring:
        raise InputError("the site's sensors are all inputs; add one that measures the state")


def advise(site: SiteSettings, trajectory: Trajectory, subject: str) -> Findings:
    """Recommend which parameters to learn. ``subject`` names the site and its record."""
    model, own = site.built_model, site.learning
    every = {name: own.parameters.get(name, UnknownParameter()) for name in model.parameters}
    found = Identifiability(model, own.model_copy(update={"parameters": every}), trajectory)
    sizes, identifiable = found.sensitivities(), found.identifiable()
    left = found.errors_left(identifiable, range(len(model.measuring)))
    chosen = [name for name in identifiable if left[name] <= _WORTHWHILE]
    least, have = found.least_sensors(chosen), len(model.measuring)

    def advice(name: str) -> str:
        if name in left:
            return "learn" if name in chosen else "set: the readings say too little"
        mimics = found.mimics(name, identifiable)
        return f"set: acts like {' and '.join(mimics)}" if mimics else "set: no effect here"

    parameters: list[dict[str, Cell]] = [
        {
            "parameter": name,
            "value": model.parameters[name].value,
            "unit": model.parameters[name].unit,
            "sensitivity": size,
            "percent_error_left": 100 * left[name] if name in left else None,
            "advice": advice(name),
        }
        for name, size in sizes.items()
    ]
    sets = {"all": list(sizes), "identifiable": identifiable, "recommended": chosen}
    tables = {
        "pbh": pbh_table(found, {label: names for label, names in sets.items() if names}),
        "parameters": Table(
            "Parameters, by how far their error moves a reading, in noises", parameters
        ),
        "sensors": Table("Sensors, by maximum multiplicity", [{"least": least, "present": have}]),
    }
    summary = _summary(site, chosen, least)
    title = f"Identifiability for {subject}, {trajectory.describe()}"
    return Findings(title, summary, tables, panels=_panels(found, left))


def pbh_table(found: Identifiability, sets: Mapping[str, Sequence[str]]) -> Table:
    """Tabulate the Popov-Belevitch-Hautus (PBH) rank test for each named set of parameters."""
    rows: list[dict[str, Cell]] = [
        {
            "set": label,
            "parameters": len(names),
            "rank": int((found.spectrum(names) > TOLERANCE).sum()),
            "least_singular_value": found.spectrum(names)[-1],
            "identifiable": found.passes(names),
            "percent_of_samples_passing": 100 * found.share_passing(names),
        }
        for label, names in sets.items()
    ]
    return Table("PBH test, as if every state were measured", rows)


def _summary(site: SiteSettings, chosen: Sequence[str], least: int) -> list[str]:
    if not chosen:
        return [
            f"Learn no parameter: this record takes less than {1 - _WORTHWHILE:.0%} off the error "
            "of each. Try a longer one in which the inputs vary more, or more sensors."
        ]
    have = len(site.built_model.measuring)
    summary = [
        f"Learn {', '.join(chosen)}. Set any others from what you know of the site: their errors "
        "end up in the learnt ones. Put this in the site's table, in place of any learn:",
        learn_setting(site.learning, chosen),
        f"By maximum multiplicity, the state and these parameters need {least} "
        f"sensor{'s' * (least > 1)} under steady conditions, and the site has {have}."
        + " Fewer do only while conditions change, as they do in this record."
        * (have < least),
    ]
    options = site.chosen_estimator.options
    if isinstance(options, RecursiveEMOptions) and options.learn:
        summary.append(
            'Also set estimator = "ekf". The unknown inputs of ekf-rem would take up the same '
            "errors that the parameters are learnt from."
        )
    return summary


def learn_setting(own: Learning, chosen: Sequence[str]) -> str:
    """Return the site's ``learn`` table as TOML, with these parameters and its other keys kept."""
    table = own.model_dump(exclude_defaults=True)
    for unknown in (*table.get("parameters", {}).values(), *table.get("biases", {}).values()):
        if seconds := unknown.get("time_constant"):
            unknown["time_constant"] = f"{seconds / 86400:.6g} d"
    tuned = {name: table.get("parameters", {}).get(name, {}) for name in chosen}
    table["parameters"] = tuned if any(tuned.values()) else list(chosen)
    if len(line := f"learn = {_toml(table)}") <= _MAX_WIDTH:
        return line
    # A terminal folds a long line, which TOML allows in an array and not in an inline table.
    return "\n".join(_dotted("learn", table))


def _dotted(key: str, value: object) -> list[str]:
    if not (isinstance(value, Mapping) and value):
        return [f"{key} = {_toml(value)}"]
    return [line for k, v in value.items() for line in _dotted(f"{key}.{_key(k)}", v)]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key)


def _toml(value: object) -> str:
    if not isinstance(value, Mapping):
        return json.dumps(value, ensure_ascii=False)
    pairs = ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items())
    return f"{{ {pairs} }}" if pairs else "{}"


def _panels(found: Identifiability, left: Mapping[str, float]) -> list[Panel]:
    readings = found.system.counts.sum(axis=1)
    read = readings > 0
    responses = []
    for number, name in enumerate(left, 1):
        size = np.sqrt((found.responses[name] ** 2).sum(axis=0)[read] / readings[read])
        responses.append(Series(f"{number} {name}", found.system.days[read], size))
    numbers = [str(number + 1) for number in range(len(left))]
    shares = Series("", numbers, [100 * share for share in left.values()], "bars")
    return [
        Panel("How far a parameter's error moves the readings", "day", "noises", responses),
        Panel("Error left at the end", "parameter, numbered as on the left", "%", [shares]),
    ]

"""Turns an estimate into a row of a table."""

from collections.abc import Iterable, Iterator

from edge_estimator.site.output.messages import Document

_SENSOR_KEYS = ("reading", "estimate", "sd", "innovation", "status")


def flatten(estimate: Document) -> Iterator[tuple[str, object]]:
    """Yield the heading and the cell of each column."""
    yield from ((key, estimate[key]) for key in ("time", "site", "estimator", "status"))
    for name, condition in estimate.get("conditions", {}).items():
        yield name, str(condition).lower() if isinstance(condition, bool) else condition
    for section in ("values", "parameters"):
        for name, result in estimate[section].items():
            unit = f" ({result['unit']})" if result["unit"] else ""
            yield f"{name}{unit}", result["value"]
            yield f"{name}_sd{unit}", result["sd"]
    held = [name for name, result in estimate["values"].items() if not result.get("observed", True)]
    yield "unobserved", " ".join(held)
    for name, sensor in estimate["sensors"].items():
        yield from ((f"{name}.{key}", sensor[key]) for key in _SENSOR_KEYS)
    if profile := estimate.get("profile"):
        (_, positions), *series = sorted(profile.items(), key=lambda item: item[0] != "depth")
        for name, values in series:
            yield from ((f"{name}@{at:g}", v) for at, v in zip(positions, values, strict=False))
    # These come last, so that a reader that counts columns finds the others in their places.
    if "valid" in estimate:
        yield from ((key, str(estimate[key]).lower()) for key in ("valid", "settled"))
        yield "reasons", " ".join(dict.fromkeys(reason["code"] for reason in estimate["reasons"]))
        for name, sensor in estimate["sensors"].items():
            yield f"{name}.test_ratio", sensor["test_ratio"]


def escape_formulas(cells: Iterable[object]) -> Iterator[object]:
    """Put an apostrophe before each cell that a spreadsheet would run as a formula."""
    for cell in cells:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        yield f"'{cell}" if risky else cell

"""The error that users can mend."""

from importlib.util import find_spec


class InputError(Exception):
    """Bad configuration or input. The text names the file, the key or line, and the fix."""


def missing_extra(extra: str, purpose: str) -> InputError:
    """Return the error for a feature whose optional dependencies are not installed."""
    return InputError(
        f"{purpose} needs the {extra} extra; in the edge-estimator checkout, run: "
        f"pip install '.[{extra}]'"
    )


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Stop before any work is done if an extra's module is absent."""
    if find_spec(module) is None:
        raise missing_extra(extra, purpose)

"""State estimation for field gateways.

The names in ``__all__`` are the whole Python interface; docs/python.md describes them. Each is
imported when it is first used, so that the command starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from edge_estimator.api import Site, load_site
    from edge_estimator.models.options import Options, physical
    from edge_estimator.models.protocol import Answer, Model
    from edge_estimator.models.review import Event, Evidence, Review
    from edge_estimator.models.terms import (
        Gaussian,
        Habits,
        Output,
        Parameter,
        Quantity,
        Role,
        Stage,
        Variable,
    )
    from edge_estimator.settings.errors import InputError

__all__ = [
    "Answer",
    "Event",
    "Evidence",
    "Gaussian",
    "Habits",
    "InputError",
    "Model",
    "Options",
    "Output",
    "Parameter",
    "Quantity",
    "Review",
    "Role",
    "Site",
    "Stage",
    "Variable",
    "load_site",
    "physical",
]

_HOMES = {
    "api": "Site load_site",
    "models.options": "Options physical",
    "models.protocol": "Answer Model",
    "models.review": "Event Evidence Review",
    "models.terms": "Gaussian Habits Output Parameter Quantity Role Stage Variable",
    "settings.errors": "InputError",
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""What a user can say about a moving horizon estimator."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal

from pydantic import Field, StrictInt

from edge_estimator.estimators.numerics.bounds import Bounds
from edge_estimator.models.options import Options
from edge_estimator.models.protocol import Model, bounds
from edge_estimator.models.units import amount


class Limits(Options):
    """Sizes stay as given until the model says what their unit is."""

    lower: Any = None
    upper: Any = None


class HorizonOptions(Options):
    window: Annotated[StrictInt, Field(ge=1, le=500)] = 8
    """The steps that are fitted together. They join one more sample than that."""
    iterations: Annotated[StrictInt, Field(ge=1, le=100)] = 5
    """The most that one sample may take."""
    tolerance: Annotated[float, Field(ge=0)] = 0.5
    """The fit ends with an iteration that moves nothing by more standard deviations than this.

    What such an iteration leaves is far smaller, and the next sample's fit goes on from there.
    """
    arrival: Literal["filtered", "constant"] = "filtered"
    """How the samples before the window are summed up."""
    bounds: dict[str, Limits] = Field({})
    """By a variable's name, in which ``*`` stands for any text."""


def narrowed(model: Model, given: Mapping[str, Limits]) -> Bounds:
    """The model's bounds, and within them the user's."""
    lower, upper = bounds(model)
    # What is learnt has coordinates of its own, and bounds of its own under ``learn``.
    states = {index: v for index, v in enumerate(model.variables) if not v.lasting}
    for pattern, limits in given.items():
        if not (matches := {i: v for i, v in states.items() if fnmatchcase(v.name, pattern)}):
            names = [variable.name for variable in states.values()]
            listed = ", ".join(names if len(names) <= 8 else [*names[:2], "...", names[-1]])
            raise ValueError(
                f'bounds: "{pattern}" matches none of the variables {listed}; '
                "a parameter's bounds belong under learn"
            )
        for index, variable in matches.items():
            try:
                if limits.lower is not None:
                    lower[index] = max(lower[index], amount(limits.lower, variable.unit))
                if limits.upper is not None:
                    upper[index] = min(upper[index], amount(limits.upper, variable.unit))
            except ValueError as error:
                raise ValueError(f"bounds.{pattern}: {error}") from None
            if lower[index] >= upper[index]:
                raise ValueError(
                    f"bounds.{pattern}: they leave {variable.name} no room; put lower below upper, "
                    f"within the model's {variable.lower:g} to {variable.upper:g} {variable.unit}"
                )
    return Bounds(lower.copy(), upper.copy())

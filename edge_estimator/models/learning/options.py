"""The options of a site's ``learn`` table. Sizes are converted once the model gives their unit."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from edge_estimator.models.options import Duration, Length, Options

EVERY_SENSOR = "*"


class Unknown(Options):
    """A constant, or with ``drift`` a random walk."""

    sd: Any = None
    """How far off the first guess may be."""
    drift: Any = None
    """How much it typically changes in a day."""
    time_constant: Annotated[Duration, Field(gt=0)] | None = None
    """If given, it reverts to its first guess this fast; by default its spread stays ``sd``."""


class UnknownBias(Unknown):
    daily_cycle: Any = None
    """The typical size of a daily oscillation in the bias, such as temperature causes."""


class UnknownParameter(Unknown):
    lower: Any = None
    upper: Any = None
    trend: Any = None
    """How much it may rise or fall in a day, steadily. If given, that rate is learnt too."""
    trend_drift: Any = None
    """How much that daily rate typically changes in a day."""


class UnknownInputs(Unknown):
    correlation_length: Annotated[Length, Field(ge=0)] | None = None
    """The distance over which cells' inputs are correlated; by default the whole profile."""


def _tables(given: object) -> object:
    """Expand a list of names to tables with no options."""
    if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        return {name: {} for name in given}
    return given


def _biases(given: object) -> object:
    return ({EVERY_SENSOR: {}} if given else {}) if isinstance(given, bool) else _tables(given)


def _switch(given: object) -> object:
    return ({} if given else None) if isinstance(given, bool) else given


class Learning(Options):
    parameters: Annotated[dict[str, UnknownParameter], BeforeValidator(_tables)] = Field({})
    biases: Annotated[dict[str, UnknownBias], BeforeValidator(_biases)] = Field({})
    """The keys are names of sensors or of quantities."""
    inputs: Annotated[UnknownInputs | None, BeforeValidator(_switch)] = None

    def __bool__(self) -> bool:
        return bool(self.parameters or self.biases or self.inputs)

"""The shapes of the published messages, from which their JSON Schemas are made.

A site builds plain dictionaries, which is faster. The tests hold those against these classes.
"""

from datetime import datetime
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field
from pydantic.json_schema import GenerateJsonSchema

from edge_estimator.site.output.messages import SCHEMA


def _plain(schema: dict[str, Any]) -> None:
    for field in schema["properties"].values():
        field.pop("title", None)
        field.pop("default", None)


class _Shape(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, json_schema_extra=_plain)


class Result(_Shape):
    value: float
    sd: Annotated[float, Field(ge=0)]
    """One standard deviation."""
    unit: str
    observed: bool = True
    """False while the readings say nothing of it; otherwise absent."""


class Sensor(_Shape):
    """In the unit of the sensor's quantity."""

    reading: float | None
    """What it read in this sample."""
    estimate: float | None
    """What it should read, after the update."""
    sd: float | None
    """Of the estimate, with the sensor's noise."""
    innovation: float | None
    """The reading less the prediction, if the reading was used."""
    test_ratio: float | None = None
    """How the reading fared in its worst test; above 1 it failed."""
    status: str
    """Either ok, or a word for why it is not in use."""
    offset: float = 0.0
    """What it reads too high since it was moved; otherwise absent."""


class Reason(_Shape):
    code: str
    message: str


class _Message(_Shape):
    version: int = Field(alias="schema", json_schema_extra={"const": SCHEMA})
    site: str
    time: datetime


class Estimate(_Message):
    """One sample's estimate. Later releases may add keys and statuses."""

    estimator: str
    status: str
    """One of ok, degraded, reset and failed. A failed estimate has no values."""
    valid: bool
    """False when nobody should act on the values."""
    settled: bool
    """False while the site is still learning what its answer depends on."""
    reasons: list[Reason]
    """Why either is false, or what is being worked around; the gravest comes first."""
    conditions: dict[str, str | bool] = {}
    """Words and flags from the model."""
    values: dict[str, Result]
    parameters: dict[str, Result]
    """What the estimator has learnt."""
    profile: dict[str, list[float]] = {}
    """One number a cell."""
    outlook: dict[str, list[float]] = {}
    """One number for each of the coming days."""
    sensors: dict[str, Sensor]
    """Every measuring sensor."""


class Event(_Message):
    """Something that a person should know of. Later releases may add keys and kinds."""

    kind: str
    message: str
    sensor: str | None
    values: dict[str, Result] = {}
    times: dict[str, str] = {}
    """Earlier moments that it tells of, in the form of ``time``."""


def message_schema(shape: type[_Message]) -> dict[str, Any]:
    """Return the JSON Schema of an ``Estimate`` or an ``Event``."""
    return {"$schema": GenerateJsonSchema.schema_dialect, **shape.model_json_schema()}

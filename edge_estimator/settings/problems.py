"""Validation errors in the user's terms: the key, what is wrong with it, and the fix."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from edge_estimator.models.registry import suggest
from edge_estimator.models.units import amount

Key = tuple[str | int, ...]
Table = TypeVar("Table", bound=BaseModel)
_BOUNDS = "greater_than", "greater_than_equal", "less_than", "less_than_equal"


class Problems(ValueError):
    """What is wrong with each of some keys, which are relative to the table being validated."""

    def __init__(self, problems: list[tuple[Key, str]]) -> None:
        super().__init__("\n".join(f"{dotted(key)}: {text}" for key, text in problems))
        self.problems = problems


class KeyProblem(Problems):
    """What is wrong with one key."""

    def __init__(self, key: Key, text: str) -> None:
        super().__init__([(key, text)])


@contextmanager
def at_key(*key: str) -> Iterator[None]:
    """Report a ValueError that is raised inside as a problem with this key."""
    try:
        yield
    except ValueError as error:
        raise KeyProblem(key, str(error)) from error


def dotted(key: Key) -> str:
    """Return a key as TOML writes it, with the items of a list counted from 1."""
    return "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in key).lstrip(".")


def validate(table: type[Table], values: Mapping[str, Any]) -> Table:
    """Build a table of options, or raise Problems. Values are never quoted: some are secret."""
    try:
        return table(**values)
    except ValidationError as error:
        raise Problems([p for detail in error.errors() for p in _explain(table, detail)]) from None


def _explain(table: type[BaseModel], detail: Mapping[str, Any]) -> Iterator[tuple[Key, str]]:
    key: Key = tuple(part for part in detail["loc"] if part != "[key]")
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, Problems):
        yield from (((*key, *inner), text) for inner, text in cause.problems)
    elif detail["type"] == "extra_forbidden":
        yield key, f"unknown key; {suggest(str(key[-1]), _keys_beside(table, key))}"
    elif detail["type"] == "missing":
        yield key, "is required; add it"
    elif detail["type"] in ("model_type", "dict_type"):
        yield key, "must be a table, written { key = value } or under a [heading]"
    else:
        text = str(cause or detail["msg"]).replace("Input should", "must")
        yield key, text + (_unit_of_bound(table, key) if detail["type"] in _BOUNDS else "")


def _unit_of_bound(table: type[BaseModel], key: Key) -> str:
    """Return a hint at a bound's unit, since a value beyond it has often lost its own."""
    field = _keys_beside(table, key).get(str(key[-1]))
    for part in _parts((field.annotation, *field.metadata) if field else ()):
        reader = getattr(part, "func", None)
        if isinstance(reader, partial) and reader.func is amount:
            if (unit := reader.keywords["unit"]) == "dimensionless":
                return '; write a percentage like "30 %"'
            return f" {unit}; check the number and its unit, which is SI if you give none"
    return ""


def _keys_beside(table: type[BaseModel], key: Key) -> Mapping[str, FieldInfo]:
    for part in key[:-1]:
        if field := table.model_fields.get(str(part)):
            table = next(_tables_in(field.annotation), table)
    return table.model_fields


def _tables_in(annotation: object) -> Iterator[type[BaseModel]]:
    return (p for p in _parts((annotation,)) if isinstance(p, type) and issubclass(p, BaseModel))


def _parts(annotations: tuple[object, ...]) -> Iterator[object]:
    for annotation in annotations:
        yield annotation
        yield from _parts(get_args(annotation))

"""Why a message, or a part of one, gave no reading."""

import reprlib
from typing import Literal, NamedTuple

Reason = Literal[
    "unreadable", "too_large", "bad_time", "bad_value", "retained", "no_reading", "other_device",
    "gap", "offline", "no_birth", "unchanged",
]  # fmt: skip


class Skip(NamedTuple):
    """``reason`` is a metric label; ``detail`` is a short sentence with the fix."""

    reason: str
    detail: str


class Unusable(ValueError):
    """Input that is skipped."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.skip = Skip(reason, detail)


def quote(value: object) -> str:
    """A little of some input, with nothing in it that a terminal or a log would act on."""
    text = repr(value[:50]) if isinstance(value, str) else reprlib.repr(value)
    return text if len(text) < 50 else text[:46] + "..."

"""One plain number a topic, for PLCs and valve controllers."""

from datetime import datetime

import numpy as np

from edge_estimator.site.output.messages import Document


def flag(value: bool) -> bytes:
    return b"1" if value else b"0"


def plain_numbers(topic: str, estimate: Document, valid: bool) -> dict[str, bytes]:
    """Payloads by topic, in an order in which no flag vouches for a number that has yet to come."""
    numbers = {name: _decimal(result["value"]) for name, result in estimate["values"].items()}
    conditions = estimate.get("conditions", {})
    numbers |= {name: flag(on) for name, on in conditions.items() if isinstance(on, bool)}
    messages: dict[str, bytes] = {}
    for name, payload in numbers.items():
        own = f"{topic}/value/{name.translate(_NO_LEVELS)}"
        usable = valid and estimate["values"].get(name, {}).get("observed", True)
        pair = [(f"{own}/valid", flag(usable)), (own, payload)]
        messages.update(reversed(pair) if usable else pair)
    messages[f"{topic}/time"] = b"%d" % datetime.fromisoformat(estimate["time"]).timestamp()
    return messages


def _decimal(number: float) -> bytes:
    """Without an exponent, which small controllers misread."""
    return np.format_float_positional(number, trim="-").encode()


_NO_LEVELS = str.maketrans("/+# ", "____")

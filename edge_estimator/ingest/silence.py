"""Why a message that could be read gave nothing."""

from collections.abc import Sequence
from itertools import islice

from edge_estimator.ingest.reading import Skip, quote
from edge_estimator.ingest.records import FieldExtractor, Record


def silence(
    pickers: Sequence[FieldExtractor], sensors: Sequence[str], records: list[Record]
) -> Skip:
    """Tell another device's message from an error value, and both from a wrong ``field``."""
    if not records:
        return Skip("no_reading", "the message holds no measurements")
    own = [(p, record) for p in pickers for record in p.spread(records) if p.selects(record)]
    if not own:
        sender = records[0].tags or records[0].body
        return Skip("other_device", f"no sensor's select fits {_keys(sender, values=True)}")
    for picker, record in own:
        for name, value in picker.values(record).items():
            return Skip("no_reading", f"{name[:60]} sent {quote(value)}, which means no value")
    detail = f"there is no value for {', '.join(sensors)[:60]} in {_keys(own[0][1].body)}"
    return Skip("no_reading", f"{detail}; if that lasts, check the sensors' field")


def _keys(body: object, values: bool = False) -> str:
    if not (isinstance(body, dict) and body):
        return quote(body)
    pairs = islice(body.items(), 12)
    text = ", ".join(quote(key) + f": {quote(value)}" * values for key, value in pairs)
    return f"{{{text}}}" if len(text) < 110 else f"{{{text[:106]}...}}"

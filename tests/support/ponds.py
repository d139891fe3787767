"""Tank sites as a daemon's configuration, and messages for them."""

from edge_estimator.ingest.reading import iso
from edge_estimator.site.replay import replay
from tests.support.sites import HOUR, START, at, tank
from tests.support.toys import TANK


def pond(name="pond", topic=None, model="", extra=""):
    return (
        f"[sites.'{name}']\nmodel = {{ kind = '{TANK}'{model} }}\n{extra}\n"
        f"sensors.level = {{ quantity = 'level', topic = '{topic or f'in/{name}'}' }}\n"
    )


def messages(first, last):
    """Hourly levels that fall, with a ripple so that no two estimates are alike."""
    return [
        {"time": iso(START + h * HOUR), "level": h % 3 - 0.5 * h + 0.25} for h in range(first, last)
    ]


def replayed(count, name="pond"):
    """The estimates for the first messages, without a broker."""
    readings = [r for h, m in enumerate(messages(0, count)) for r in at(h, level=m["level"])]
    return [outcome.estimate for outcome in replay(name, tank(), readings)]

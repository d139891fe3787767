"""What the daemon counts, for Prometheus and for the metrics topic."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from prometheus_client import CollectorRegistry, Histogram, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from edge_estimator.ingest.reading import SECOND
from edge_estimator.models.review import Event
from edge_estimator.service.runtime.runner import BatchResult
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import SCHEMA, Document

_PREFIX = "edge_estimator_"
_STEP_BUCKETS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10.0)
_SCORE_WEIGHT = 0.02
"""Innovation statistics remember about the last 50 readings."""
_LOSSES = "outbox_full", "disk_full", "refused", "damaged"


@dataclass(slots=True)
class SiteRecord:
    """The latest from one site."""

    estimator: str
    heard: float = field(default_factory=time.monotonic)
    stale: bool = False
    estimates: int = 0
    time: int | None = None
    values: Document = field(default_factory=dict)
    verdict: str = "unknown"
    faulty: list[str] = field(default_factory=list)
    scores: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The running mean and mean square of each sensor's normalised innovation."""

    def watch(self, now: float, patience: float) -> Event | None:
        """Bring ``stale`` up to date, and return the event if it changed."""
        if self.stale == (now - self.heard > patience):
            return None
        self.stale = not self.stale
        if self.stale:
            return Event("stale", f"no usable reading for {patience:g} s")
        return Event("resumed", "data is back")


class Metrics(Collector):
    """Plain counters, turned into metric families only when they are scraped."""

    def __init__(self, sites: Mapping[str, SiteSettings]) -> None:
        self.messages = self.estimates = self.published = 0
        self.dropped: Counter[tuple[str, str]] = Counter()
        """By site, which is empty where none applies, and reason."""
        self.errors = Counter(connection=0, subscription=0, store=0, estimator=0, internal=0)
        self.sites = {name: SiteRecord(site.chosen_estimator.kind) for name, site in sites.items()}
        self.gauges: dict[str, tuple[str, Callable[[], float]]] = {}
        """The help text and source of each gauge that another part of the daemon owns."""
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self._step_seconds = Histogram(
            f"{_PREFIX}step_seconds",
            "Time from a message to its estimates, rewinds included.",
            ["estimator"],
            buckets=_STEP_BUCKETS,
            registry=self.registry,
        )

    def follow(self, sites: Mapping[str, SiteSettings], changed: Iterable[str]) -> None:
        """After a reload. A changed site keeps its count and age, but not its old results."""
        for name in self.sites.keys() - sites.keys():
            del self.sites[name]
        for name, site in sites.items():
            self.sites.setdefault(name, SiteRecord(site.chosen_estimator.kind))
        for name in changed:
            old, kind = self.sites[name], sites[name].chosen_estimator.kind
            self.sites[name] = SiteRecord(kind, old.heard, old.stale, old.estimates, old.time)

    def record(self, name: str, work: BatchResult) -> None:
        """Take in a site's turn."""
        site = self.sites[name]
        self.errors["internal"] += work.failures
        site.verdict = work.verdict or site.verdict
        for reason, count in work.dropped.items():
            self.dropped[name, reason] += count
        for seconds in work.seconds:
            self._step_seconds.labels(site.estimator).observe(seconds)
        for outcome in work.outcomes:
            self.errors["estimator"] += outcome.estimate["status"] in ("reset", "failed")
            for sensor, score in outcome.normalized_innovations.items():
                mean, square = site.scores.get(sensor, (0.0, 1.0))
                mean += _SCORE_WEIGHT * (score - mean)
                site.scores[sensor] = mean, square + _SCORE_WEIGHT * (score * score - square)
        if work.outcomes:
            last = work.outcomes[-1]
            site.estimates += len(work.outcomes)
            self.estimates += len(work.outcomes)
            site.heard, site.time, site.values = (
                time.monotonic(),
                last.time,
                last.estimate["values"],
            )
            site.faulty = [n for n, s in last.estimate["sensors"].items() if s["status"] != "ok"]

    def summary(self) -> Document:
        """The main counters since the start."""
        dropped: Counter[str] = Counter()
        for (_, reason), count in self.dropped.items():
            dropped[reason] += count
        return {
            "schema": SCHEMA,
            "messages": self.messages,
            "estimates": self.estimates,
            "published": self.published,
            "dropped": dict(+dropped),
            "errors": dict(self.errors),
            "stale_sites": sum(site.stale for site in self.sites.values()),
            "inadequate_models": sum(site.verdict == "inadequate" for site in self.sites.values()),
            **{name: read() for name, (_, read) in self.gauges.items()},
        }

    def collect(self) -> Iterator[Metric]:
        now, sites = time.time(), self.sites.items()
        values = [((n, key, v["unit"]), v) for n, s in sites for key, v in s.values.items()]
        scores = [((n, sensor), pair) for n, s in sites for sensor, pair in s.scores.items()]
        yield _family("messages_total", "Messages received.", "", [((), self.messages)])
        yield _family("published_total", "Messages the broker took.", "", [((), self.published)])
        # Losses are there from the start, at zero: increase() cannot see a series' first value.
        losses = [*(("", reason) for reason in _LOSSES), *((n, "journal_full") for n, _ in sites)]
        dropped = {**dict.fromkeys(losses, 0), **self.dropped}
        yield _family(
            "dropped_total", "Messages and readings not used.", "site reason", dropped.items()
        )
        yield _family(
            "errors_total", "Errors.", "kind", [((k,), n) for k, n in self.errors.items()]
        )
        yield _family(
            "estimates_total", "Estimates made.", "site", [((n,), s.estimates) for n, s in sites]
        )
        yield _family(
            "data_age_seconds",
            "Age of the latest sample.",
            "site",
            [((n,), now - s.time / SECOND) for n, s in sites if s.time is not None],
        )
        yield _family(
            "site_stale", "1 if the site is silent.", "site", [((n,), s.stale) for n, s in sites]
        )
        yield _family(
            "faulty_sensors",
            "Measuring sensors at fault.",
            "site",
            [((n,), len(s.faulty)) for n, s in sites],
        )
        yield _family(
            "model_adequate",
            "1 if the model passed its latest tests; absent until there are enough readings.",
            "site",
            [((n,), s.verdict == "adequate") for n, s in sites if s.verdict != "unknown"],
        )
        yield _family(
            "innovation_mean",
            "Running mean of the normalised innovation; near 0 if the model fits.",
            "site sensor",
            [(labels, mean) for labels, (mean, _) in scores],
        )
        yield _family(
            "innovation_mean_square",
            "Running mean square of the normalised innovation; near 1 if the noise levels fit.",
            "site sensor",
            [(labels, square) for labels, (_, square) in scores],
        )
        for name, key, text in ("value", "value", "A result."), ("value_sd", "sd", "Its sd."):
            yield _family(name, text, "site name unit", [(at, v[key]) for at, v in values])
        for name, (text, read) in self.gauges.items():
            yield _family(name, text, "", [((), read())])


def _family(
    name: str, text: str, labels: str, samples: Iterable[tuple[tuple[str, ...], float]]
) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(_PREFIX + name, text, labels=labels.split())
    for values, number in samples:
        family.add_metric(values, number)
    return family

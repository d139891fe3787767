"""A process's counters, for Prometheus and for the metrics topic."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping

from prometheus_client import CollectorRegistry, Histogram, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from edge_estimator.service.logs import Throttle
from edge_estimator.service.runtime.status import BatchResult, SiteStatus
from edge_estimator.site.output.messages import SCHEMA, Document

_PREFIX = "edge_estimator_"
_STEP_BUCKETS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10.0)
_LOSSES = "outbox_full", "disk_full", "refused", "damaged"
_BY_SITE: dict[str, tuple[str, Callable[[SiteStatus], float | None]]] = {
    "estimates_total": ("Estimates made.", lambda site: site.estimates),
    "data_age_seconds": ("Age of the latest sample.", lambda site: site.age),
    "site_stale": ("1 if the site is silent.", lambda site: site.silent),
    "site_valid": ("1 if the latest estimate may be acted on.", lambda site: site.valid),
    "site_settled": (
        "0 while the site is still learning what its answer depends on.",
        lambda site: bool(site.decision.get("settled")),
    ),
    "faulty_sensors": ("Measuring sensors at fault.", lambda site: site.faulty_sensors),
    "model_adequate": (
        "1 if the model passed its latest tests; absent until there are enough readings.",
        lambda site: None if site.verdict == "unknown" else site.verdict == "adequate",
    ),
}
_BY_SENSOR = {
    "innovation_mean": "Running mean of the normalised innovation; near 0 if the model fits.",
    "innovation_mean_square": (
        "Running mean square of the normalised innovation; near 1 if the noise levels fit."
    ),
}


class Metrics(Collector):
    """Holds plain counters, which are turned into metric families only when they are scraped."""

    def __init__(self, sites: Mapping[str, SiteStatus]) -> None:
        self.sites, self._throttle = sites, Throttle()
        self.messages = self.estimates = self.published = 0
        self.dropped: Counter[tuple[str, str]] = Counter()
        """Counts by site and reason. The site is "" where none applies."""
        self.errors = Counter(
            connection=0, session=0, subscription=0, store=0, estimator=0, internal=0
        )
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

    def drop(
        self, reason: str, event: str, site: str = "", count: int = 1, **fields: object
    ) -> None:
        """Count something that was dropped, and log it at most once a minute."""
        self.dropped[site, reason] += count
        self._throttle.warning((site, reason), event, **({"site": site} if site else {}), **fields)

    def record(self, result: BatchResult) -> None:
        """Count what a site did in a batch."""
        self.estimates += result.fresh + result.republished
        self.errors["internal"] += result.failures
        for sample in result.published:
            self.errors["estimator"] += sample.estimate["status"] in ("reset", "failed")
        for reason, count in result.dropped.items():
            self.dropped[result.site, reason] += count
        estimator = self.sites[result.site].settings.chosen_estimator.kind
        for seconds in result.seconds:
            self._step_seconds.labels(estimator).observe(seconds)

    def summary(self) -> Document:
        """Return the main counters since the start."""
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
            "stale_sites": sum(site.silent for site in self.sites.values()),
            "invalid_sites": sum(not site.valid for site in self.sites.values()),
            "inadequate_models": sum(site.verdict == "inadequate" for site in self.sites.values()),
            **{name: read() for name, (_, read) in self.gauges.items()},
        }

    def collect(self) -> Iterator[Metric]:
        sites = self.sites.items()
        values = [((n, key, v["unit"]), v) for n, s in sites for key, v in s.values.items()]
        means = [((n, sensor), pair) for n, s in sites for sensor, pair in s.innovations.items()]
        yield _family("messages_total", "Messages received.", "", [((), self.messages)])
        yield _family("published_total", "Messages the broker took.", "", [((), self.published)])
        # Losses are there from the start, at zero: increase() cannot see a series' first value.
        losses = [*(("", reason) for reason in _LOSSES), *((n, "journal_full") for n, _ in sites)]
        dropped = {**dict.fromkeys(losses, 0), **self.dropped}.items()
        yield _family("dropped_total", "Messages and readings not used.", "site reason", dropped)
        errors = [((kind,), count) for kind, count in self.errors.items()]
        yield _family("errors_total", "Errors.", "kind", errors)
        for name, (text, read_site) in _BY_SITE.items():
            found = [((n,), number) for n, s in sites if (number := read_site(s)) is not None]
            yield _family(name, text, "site", found)
        codes = {(n, r["code"]): 1 for n, s in sites for r in s.decision_now()["reasons"]}
        yield _family("site_reason", "1 for each reason that holds.", "site code", codes.items())
        for at, (name, text) in enumerate(_BY_SENSOR.items()):
            yield _family(name, text, "site sensor", [(labels, pair[at]) for labels, pair in means])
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

"""The demo's connection to its daemon, which runs through the broker alone."""

import json
from collections import defaultdict

import typer

from edge_estimator.service.mqtt.blocking import BlockingClient
from edge_estimator.site.output.messages import Document

_TIMEOUT = 30.0


class Link:
    """Sends what instruments and people report, and collects what the daemon publishes."""

    def __init__(self, broker: BlockingClient, prefix: str) -> None:
        self._broker, self._prefix = broker, prefix
        self._latest: dict[str, Document] = {}
        self._events: defaultdict[str, list[Document]] = defaultdict(list)
        self.estimates = 0
        """How many estimates have come back."""
        broker.subscribe(f"{prefix}/site/+/estimate", qos=1)
        broker.subscribe(f"{prefix}/site/+/event", qos=1)

    def send(self, topic: str, body: object) -> None:
        """Publish some JSON."""
        self._broker.publish(topic, json.dumps(body).encode())

    def note(self, site: str, words: str, time: str) -> None:
        """Tell a site what no sensor reports."""
        self.send(f"{self._prefix}/site/{site}/note", {"note": words, "time": time})

    def estimate(self, site: str, time: str) -> Document:
        """Wait for a site's estimate of a time, and return it."""
        while self._latest.get(site, {}).get("time") != time:
            if (message := self._broker.receive(_TIMEOUT)) is None:
                typer.echo(f"error: the daemon published no estimate of {site} at {time}", err=True)
                raise typer.Exit(1)
            document = json.loads(message[1])
            if message[0].endswith("/event"):
                self._events[document["site"]].append(document)
            else:
                self._latest[document["site"]] = document
                self.estimates += 1
        return self._latest[site]

    def events(self, site: str) -> list[Document]:
        """Return the site's events that have come since the last call."""
        return self._events.pop(site, [])

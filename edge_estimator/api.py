"""Lets a user's own program feed a site, in ordinary times and units."""

import json
import zlib
from collections.abc import Mapping
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any, SupportsFloat

from edge_estimator.ingest.reading import Reading, Unusable, iso
from edge_estimator.ingest.times import instants
from edge_estimator.ingest.values import ValueReader
from edge_estimator.models.registry import suggest
from edge_estimator.models.terms import Array, Gaussian, Variable
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import load_settings
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.checkpoint import restore, save
from edge_estimator.site.checkpoint_format import unpack
from edge_estimator.site.notes import amend
from edge_estimator.site.output.messages import encode
from edge_estimator.site.timeline import Timeline


class Site:
    """A site that ``load_site`` made. Its state is in memory, for one thread at a time."""

    def __init__(self, name: str, settings: SiteSettings) -> None:
        self._site, self._zone = Timeline(name, settings), settings.timezone
        self._readers = {
            sensor: ValueReader(source, settings.decimal, points=True)
            for sensor, source in settings.sources.items()
        }

    def feed(
        self, time: datetime, readings: Mapping[str, SupportsFloat | None]
    ) -> list[dict[str, Any]]:
        """Take what some sensors read at one time, each in its configured ``unit``.

        Returns every estimate that is new or has changed, oldest first. After an InputError the
        site is as it was.
        """
        try:
            moment = self._instant(time)
            values = {sensor: self._value(sensor, given) for sensor, given in readings.items()}
        except Unusable as error:
            raise InputError(str(error)) from None
        site = self._site
        site.drops.clear()
        results = site.add(Reading(s, moment, v) for s, v in values.items() if v is not None)
        if site.drops["late"]:
            raise InputError(
                f"{iso(moment)} is too far before the latest sample, {iso(site.newest)}; "
                "feed readings in order of time, or raise late_window"
            )
        # The round trip gives what a subscriber gets, and shares nothing with the site's state.
        return [json.loads(encode(result.estimate)) for result in results]

    @property
    def variables(self) -> list[Variable]:
        """The model's variables, in the order of ``state``."""
        return list(self._settings().built_model.variables)

    @property
    def state(self) -> Array | None:
        """The mean ``[n]`` of the model's variables at the latest sample, if there is one."""
        return moments.mean if (moments := self._moments()) else None

    @property
    def covariance(self) -> Array | None:
        """The covariance ``[n, n]`` of ``state``."""
        return moments.covariance if (moments := self._moments()) else None

    def save(self) -> bytes:
        """Return a checkpoint, from which a site goes on exactly as this one would."""
        return save(self._site)

    def load(self, checkpoint: bytes) -> list[str]:
        """Go on from a checkpoint. Returns a line for each part that no longer fits the settings.

        After an InputError the site is as it was.
        """
        if not isinstance(checkpoint, bytes | bytearray | memoryview):
            raise InputError(f"a checkpoint is bytes, not {type(checkpoint).__name__}")
        try:
            restored = restore(self._site.name, self._site.settings, unpack(checkpoint))
        except InputError:
            raise
        except (zlib.error, ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError("the checkpoint is damaged, or did not come from save()") from error
        self._site = restored.timeline
        return restored.resets

    def _settings(self) -> SiteSettings:
        state = self._site.samples[-1].state
        return amend(self._site.settings, state.noted if state else ()).settings

    def _moments(self) -> Gaussian | None:
        state = self._site.samples[-1].state
        if not (state and state.belief):
            return None
        n, known = len(self.variables), self._settings().built_estimator.moments(state.belief)
        return Gaussian(known.mean[:n].copy(), known.covariance[:n, :n].copy())

    def _instant(self, time: datetime) -> int:
        if not isinstance(time, datetime):
            raise InputError(f"the time must be a datetime, not {type(time).__name__}")
        return instants(time.isoformat(), self._zone, None)[getattr(time, "fold", 0)]

    def _value(self, sensor: str, given: object) -> float | None:
        if sensor not in self._readers:
            raise InputError(f'there is no sensor "{sensor}"; {suggest(sensor, self._readers)}')
        is_number = isinstance(given, SupportsFloat) and not isinstance(given, str | bool)
        return self._readers[sensor](float(given) if is_number else given)  # type: ignore[arg-type]


def load_site(config: str | PathLike[str], name: str | None = None) -> Site:
    """Return a fresh site from a configuration file. ``name`` is needed if it has several."""
    settings = load_settings(Path(config))
    if name is None and len(settings.sites) == 1:
        (name,) = settings.sites
    if name not in settings.sites:
        raise InputError(f"{config}: name one of its sites: {', '.join(settings.sites)}")
    return Site(name, settings.sites[name])

"""Applies a person's notes to a site. Some change the model's options, as a new crop does."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from edge_estimator.ingest.notes import UNDO, parse_note
from edge_estimator.ingest.reading import GUESSED, NOTE
from edge_estimator.models.review import UserNote
from edge_estimator.models.terms import Step
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.adaptation import adapt, identity
from edge_estimator.site.learning import Progress
from edge_estimator.site.output.messages import SampleResult
from edge_estimator.site.state import Noted, Remarks, SiteState
from edge_estimator.site.stepper import Stepper


class Amended(NamedTuple):
    """A site's settings with the options that its notes have changed."""

    settings: SiteSettings
    notes: dict[tuple[int, str], UserNote]


def amend(settings: SiteSettings, noted: Noted) -> Amended:
    """Return the settings after some notes. A note that no longer fits them is passed over."""
    options: dict[str, Any] = {}
    notes = {}
    for time, text in noted:
        with suppress(ValueError):
            notes[time, text] = parse_note(settings, text, time)
            options |= notes[time, text].options
    return Amended(settings.amended(options) if options else settings, notes)


class NotingStepper:
    """Steps a site as ``Stepper`` does, under the options that the notes in its state give it."""

    def __init__(self, name: str, settings: SiteSettings, workings: bool) -> None:
        self._name, self._settings, self._workings = name, settings, workings
        self._built: dict[Noted, tuple[Amended, Stepper, float]] = {}

    def __call__(
        self, state: SiteState, time: int, step: Step, readings: Mapping[str, float], wanted: bool
    ) -> tuple[SiteState, SampleResult]:
        _, stepper, until = self._under(state.noted)
        if step.time < until and not any(name[0] == NOTE for name in readings):
            return stepper(state, time, step, readings, Remarks(), wanted)
        notes = self._read(time, [name[1:] for name in sorted(readings) if name[0] == NOTE])
        state = self._switch(state, time, step, notes)
        remarks = Remarks(notes, GUESSED in readings)
        readings = {name: value for name, value in readings.items() if name[0] != NOTE}
        return self._under(state.noted)[1](state, time, step, readings, remarks, wanted)

    def _read(self, time: int, texts: list[str]) -> list[UserNote]:
        notes = [UserNote(text) for text in texts if text.startswith(UNDO)]
        for text in texts:
            if text and not text.startswith(UNDO) and UNDO + text not in texts:
                with suppress(ValueError):  # the configuration has changed since
                    notes.append(parse_note(self._settings, text, time))
        return notes

    def _switch(self, state: SiteState, time: int, step: Step, new: list[UserNote]) -> SiteState:
        """Return the state under the notes that are in force from this sample on."""
        old = self._under(state.noted)[0]
        notes = {key: note for key, note in old.notes.items() if step.time < note.until}
        for note in new:
            if note.options:
                notes = {k: n for k, n in notes.items() if n.options.keys() - note.options.keys()}
                notes[time, note.text] = note
        if (noted := tuple(notes)) == state.noted or not state.belief:
            return state._replace(noted=noted)
        moments = old.settings.built_estimator.moments(state.belief)
        settings = self._under(noted)[0].settings
        belief, resets = adapt(identity(old.settings), state.belief, moments, settings)
        progress = Progress() if resets else state.progress
        return state._replace(belief=belief, noted=noted, fallback=None, progress=progress)

    def _under(self, noted: Noted) -> tuple[Amended, Stepper, float]:
        if noted not in self._built:
            amended = amend(self._settings, noted)
            until = min((note.until for note in amended.notes.values()), default=math.inf)
            self._built = dict(list(self._built.items())[-1:])  # a rewind may need the one before
            stepper = Stepper(self._name, amended.settings, self._workings)
            self._built[noted] = amended, stepper, until
        return self._built[noted]

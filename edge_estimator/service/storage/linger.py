"""Deciding how long a message may wait for others to share its commit."""

_MOST_HELD = 20
"""Mosquitto sends no more than this until some are acknowledged."""


class Linger:
    """Holds a commit back while messages come often, since each commit writes whole pages.

    A broker with a smaller window falls silent while it waits for acknowledgements. So the wait
    also ends when the silence is twice the longest between the messages of this commit and the
    last. A backlog has no silences, and never waits.
    """

    def __init__(self, interval: float) -> None:
        self._interval, self._held = interval, 0
        self._first = self._last = self._longest = self._longest_before = 0.0

    def hold(self, now: float) -> float:
        """Count a message that has come, and return the time at which to commit."""
        silence, self._last = now - self._last, now
        self._first, self._held = self._first if self._held else now, self._held + 1
        if silence >= self._interval / 2 or self._held >= _MOST_HELD:
            return now
        self._longest = max(self._longest, silence)
        return min(self._first + self._interval, now + 2 * max(self._longest, self._longest_before))

    def release(self, now: float) -> None:
        """Note that the held messages go into a commit."""
        fell_silent = self._held < _MOST_HELD and now < self._first + self._interval
        self._longest_before = 0.0 if fell_silent else self._longest
        self._held, self._longest = 0, 0.0

    def acknowledged(self, now: float) -> None:
        """Note that the broker may send again, so that the commit counts as no silence."""
        self._last = now

"""The newest part of the outbox, which is in memory alone unless the broker lags."""

from collections import deque
from itertools import islice

from edge_estimator.service.mqtt.connection import Outgoing
from edge_estimator.service.storage.store import PAGE_ROWS, WriteBatch


class Unsent:
    """Holds the messages that neither the broker nor the store has. The journal can remake them.

    A site's ``published`` position therefore reaches the store only once its messages are safe.
    """

    def __init__(self, head: int) -> None:
        self.head = head
        """The outbox position of the newest message."""
        self._messages: deque[Outgoing] = deque()
        self._marks: deque[tuple[int, str, int]] = deque()
        """An outbox position, and a site with the journal position whose results end there."""

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def safe(self) -> int:
        """The outbox position up to which the broker or the store has every message."""
        return self.head - len(self._messages)

    def add(self, messages: list[Outgoing], made_by: tuple[str, int] | None = None) -> None:
        """Add messages, with the site that made them and its journal position if there is one."""
        self._messages += messages
        self.head += len(messages)
        if made_by:
            self._marks.append((self.head, *made_by))

    def page(self, after: int) -> list[tuple[int, Outgoing | None]]:
        """Return the messages that follow a position, which is not before ``safe``."""
        first = after - self.safe
        return list(enumerate(islice(self._messages, first, first + PAGE_ROWS), after + 1))

    def copy_to(self, batch: WriteBatch) -> None:
        """Have a transaction store every message. They stay here until they are forgotten."""
        if self._messages:
            batch.outgoing, batch.outgoing_after = list(self._messages), self.safe
            batch.published |= self._marks_up_to(self.head)

    def forget(self, position: int) -> dict[str, int]:
        """Drop the messages up to a position, and return the sites' positions that they end."""
        for _ in range(position - self.safe):
            self._messages.popleft()
        return self._marks_up_to(position)

    def _marks_up_to(self, position: int) -> dict[str, int]:
        reached = {}
        while self._marks and self._marks[0][0] <= position:
            _, site, journal_position = self._marks.popleft()
            reached[site] = journal_position
        return reached

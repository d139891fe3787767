"""The command line on a real pseudo-terminal, at which a test types."""

import os
import pty
import select
import subprocess
from contextlib import suppress
from pathlib import Path

from tests.support.live import COMMAND, ENVIRONMENT, wait_for


class Terminal:
    """Runs a command for the length of a ``with`` block. ``screen`` is all that it has shown."""

    def __init__(self, folder, *arguments):
        self._keyboard, tty = pty.openpty()
        self._process = subprocess.Popen(
            [*COMMAND, *map(str, arguments)],
            cwd=folder,
            env=ENVIRONMENT | {"COLUMNS": "100", "TZ": "Europe/Rome"},
            preexec_fn=lambda: os.login_tty(tty),
        )
        os.close(tty)
        self._shown, self._seen = b"", 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        os.close(self._keyboard)

    @property
    def screen(self):
        return self._shown.decode(errors="replace").replace("\r\n", "\n")

    def press(self, after, keys):
        """Wait until some new text is shown, and then press keys."""
        while (at := self._shown.find(after.encode(), self._seen)) < 0:
            assert self._read(), f"{after!r} never came:\n{self.screen}"
        self._seen = at + len(after.encode())
        if keys == "\x03":  # Python misses a signal that comes between its prompt and its read
            stat = Path(f"/proc/{self._process.pid}/stat")
            wait_for(lambda: ") S " in stat.read_text())
        os.write(self._keyboard, keys.encode())

    def answer(self, *dialogue):
        """Go through pairs of the text to wait for and the line to type."""
        for after, line in dialogue:
            self.press(after, line + "\n")

    def status(self):
        """Wait for the command to end, and return its exit status."""
        while self._read():
            pass
        return self._process.wait(30)

    def _read(self):
        assert select.select([self._keyboard], [], [], 30)[0], f"it waits:\n{self.screen}"
        with suppress(OSError):  # as when the command has ended
            self._shown += (text := os.read(self._keyboard, 4096))
            return text
        return b""

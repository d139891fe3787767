"""A tank that can stop or kill its worker in the middle of a batch."""

import os
import threading
from pathlib import Path
from signal import pthread_kill

from tests.support.toys import Tank

TRAP = "tests.support.trap:Trap"


class Trap(Tank):
    """Raises the signal whose number it finds in the file that $TRAP names, once."""

    def advance(self, *arguments):
        if (file := Path(os.environ["TRAP"])).exists():
            number = int(file.read_text())
            file.unlink()
            pthread_kill(threading.get_ident(), number)
        return super().advance(*arguments)

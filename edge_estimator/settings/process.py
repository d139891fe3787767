"""The settings of the Python process itself."""

import gc
import os


def tune_process() -> None:
    """Set a process up for stepping sites. This must come before NumPy is imported."""
    # The matrices are small, so more threads only cost time and make sums depend on their number.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # At the default, a batch's results reach the oldest generation and set off full collections.
    gc.set_threshold(20_000)

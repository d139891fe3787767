"""Reads a problem as a line of JSON, then answers each further line with one timed lap."""

import importlib
import json
import os
import sys
import time
from types import SimpleNamespace

import numpy as np


def main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # solvers print banners
    given = json.loads(sys.stdin.readline())
    problem = {k: np.array(v) if isinstance(v, list) else v for k, v in given.items()}
    lap = importlib.import_module(f"{__package__}.{sys.argv[1]}").prepare(
        SimpleNamespace(**problem)
    )
    for _ in sys.stdin:
        began = time.process_time()
        means = lap()
        seconds = time.process_time() - began
        print(json.dumps([seconds, np.array(means).tolist()]), file=answers, flush=True)


if __name__ == "__main__":
    main()

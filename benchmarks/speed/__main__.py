"""python -m benchmarks.speed [MODULE ...]"""

import argparse
import importlib
import json
import os
import pkgutil

from edge_estimator.settings.process import tune_process

# As the command line does. Peers and daemons inherit the environment.
tune_process()
os.environ["NUMBA_NUM_THREADS"] = "1"


def main() -> None:
    package = importlib.import_module(__package__)
    known = [m.name for m in pkgutil.iter_modules(package.__path__) if not m.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed")
    parser.add_argument("modules", nargs="*", help=f"of {', '.join(known)}; by default all")
    chosen = parser.parse_args().modules or known
    if unknown := set(chosen) - set(known):
        parser.error(f"there is no {min(unknown)}; choose from {', '.join(known)}")
    for name in chosen:
        for line in importlib.import_module(f"{__package__}.{name}").measure():
            print(json.dumps(line), flush=True)


if __name__ == "__main__":
    main()

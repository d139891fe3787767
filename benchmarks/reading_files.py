"""How the time and the memory of reading a file grow with its rows.

    python benchmarks/reading_files.py [ROWS]

Each case is read, sorted and given out by a new process, at ROWS and at a tenth of that. The
readings are simulated, and no estimator runs.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

from edge_estimator.ingest.files.load import read_files
from edge_estimator.settings.site import SiteSettings

SENSORS = ("a", "b", "c", "d")
START = datetime.fromisoformat("2020-01-01")
CASES = ("CSV", "CSV, shuffled", "CSV, day first", "long form", "JSON Lines")


def lines(case: str, rows: int) -> Iterator[str]:
    """Four probes, once a minute."""
    if case != "JSON Lines":
        yield "entity_id,state,last_changed" if case == "long form" else f"time,{','.join(SENSORS)}"
    for row in range(rows):
        minute = row * 7919 % rows if "shuffled" in case else row
        moment, value = START + timedelta(minutes=minute), f"{20 + minute % 997 / 100:.2f}"
        if case == "JSON Lines":
            yield json.dumps({"time": str(moment), **dict.fromkeys(SENSORS, float(value))})
        elif case == "long form":
            yield f"sensor.{SENSORS[row % 4]},{value},{moment}"
        else:
            stamp = f"{moment:%d/%m/%Y %H:%M}" if "day first" in case else str(moment)
            yield ",".join([stamp, *[value] * 4])


def read(path: Path) -> None:
    """Print the seconds of CPU, and the process's peak memory in MiB."""
    probe = {"quantity": "water_content", "unit": "%", "depth": "10 cm"}
    model = {"kind": "soil", "texture": "loam"}
    site = SiteSettings.model_validate({"model": model, "sensors": dict.fromkeys(SENSORS, probe)})
    start = time.process_time()
    with read_files(site, [path]) as loaded:
        assert sum(1 for _ in loaded.readings) == loaded.total
    print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def main(rows: int) -> None:
    """Print a table."""
    print(f"| File | {rows // 10:,} rows | {rows:,} rows | Ratio of times |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log")
        for case in CASES:
            results = []
            for count in (rows // 10, rows):
                with path.open("w") as file:
                    file.writelines(f"{line}\n" for line in lines(case, count))
                printed = subprocess.check_output([sys.executable, __file__, path])
                results.append([float(number) for number in printed.split()])
            cells = " | ".join(f"{seconds:.2f} s, {peak:.0f} MiB" for seconds, peak in results)
            print(f"| {case} | {cells} | {results[1][0] / results[0][0]:.1f} |", flush=True)


if __name__ == "__main__":
    argument = sys.argv[1] if len(sys.argv) > 1 else "100000"
    main(int(argument)) if argument.isdigit() else read(Path(argument))

"""A user's program: it feeds simulated readings to a site, and prints the last estimate."""

import csv
import json
from datetime import datetime
from pathlib import Path

import edge_estimator

site = edge_estimator.load_site("sites.toml", name="cistern")
for row in csv.DictReader(Path("cistern.csv").read_text().splitlines()):
    time = datetime.fromisoformat(row.pop("time"))
    estimates = site.feed(time, {name: float(cell) if cell else None for name, cell in row.items()})
try:
    site.feed(time, {"no_such_sensor": 1.0})
except edge_estimator.InputError:
    print(json.dumps(estimates[-1]))

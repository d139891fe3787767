"""The figures of docs/hopper.md: three simulated trips with dropouts, for each of ten seeds.

python -m benchmarks.hopper_trips
"""

import numpy as np

from edge_estimator.studies.simulation.hopper.trips import DISCHARGING, TRIP, TURNED
from tests.support.voyages import Voyage, dropouts, sail, truths

SEEDS = range(200, 210)


def loads(voyage: Voyage) -> list[tuple[float, float, float, float]]:
    """For each load, in %: the summary's two errors, and the production that the advice misses."""
    summaries, advice = voyage.events("load_finished"), voyage.events("loading_stopped_paying")
    times, production, rows = voyage.times, voyage.true("cycle_production"), []
    for trip, (_, event), (advised, _) in zip(range(3), summaries, advice, strict=True):
        true = voyage.truths[times.searchsorted(trip * TRIP + DISCHARGING) - 1].values
        aboard, lost = (
            abs(event["values"][name]["value"] / true[name] - 1)
            for name in ("solids_aboard", "solids_lost")
        )
        this = times // TRIP == trip
        after_turn, ever = (
            1 - production[advised] / production[among].max()
            for among in (this & (times % TRIP > TURNED + 60), this)
        )
        rows.append((100 * aboard, 100 * lost, 100 * after_turn, 100 * ever))
    return rows


def main() -> None:
    covers: dict[str, list[float]] = {}
    errors: dict[str, list[float]] = {}
    finished = []
    for seed in SEEDS:
        voyage = sail(truths(seed, 3 * TRIP, 5, "full" if seed % 2 else "free"), seed, dropouts)
        finished += loads(voyage)
        for name in voyage.outcomes[0].estimate["values"]:
            covers.setdefault(name, []).append(100 * voyage.covered(name).mean())
            errors.setdefault(name, []).append(np.mean(voyage.errors(name) ** 2))
    print(f"{'':18}{'RMSE':>9}{'cover':>8}{'lowest':>8}{'highest':>8}")
    for name, cover in covers.items():
        rmse = np.sqrt(np.mean(errors[name]))
        print(f"{name:18}{rmse:9.2f}{np.mean(cover):8.1f}{min(cover):8.1f}{max(cover):8.1f}")
    titles = "error aboard", "error lost", "missed after the turn", "missed of the best"
    for title, column in zip(titles, np.transpose(finished), strict=True):
        print(f"{title}: mean {column.mean():.2f}%, worst {column.max():.2f}%")


if __name__ == "__main__":
    main()

"""The figures of docs/results/hopper.md: three trips each of ten simulated ships with faults.

python -m benchmarks.hopper_trips
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from edge_estimator.studies.simulation.hopper.trips import DISCHARGING, TRIP, TURNED
from tests.support.voyages import Voyage, dropouts, sail, truths

SEEDS = range(200, 210)
Figures = dict[str, list[float]]


def totals(voyage: Voyage, label: str) -> Figures:
    """Return each load's relative errors, and whether the interval of its loss holds the truth."""
    found: Figures = {f"{label}: {name}": [] for name in ("aboard", "lost", "sd", "cover")}
    for trip, (_, event) in zip(range(3), voyage.events("load_finished"), strict=True):
        true = voyage.truths[voyage.times.searchsorted(trip * TRIP + DISCHARGING) - 1].values
        aboard, lost = (event["values"][f"solids_{name}"] for name in ("aboard", "lost"))
        error, sd = lost["value"] / true["solids_lost"] - 1, lost["sd"] / true["solids_lost"]
        row = aboard["value"] / true["solids_aboard"] - 1, error, sd, abs(error) < 1.96 * sd
        for column, number in zip(found.values(), row, strict=True):
            column.append(number)
    return found


def arithmetic(voyage: Voyage, label: str) -> Figures:
    """Return each load's relative error of the loss, by metered solids less those aboard."""
    ends = voyage.times.searchsorted(np.arange(3) * TRIP + DISCHARGING) - 1
    return {label: [voyage.arithmetic(at) / voyage.true("solids_lost")[at] - 1 for at in ends]}


def advice(voyage: Voyage) -> Figures:
    """Return the share of the best production after its turn that each load's advice misses."""
    times, production = voyage.times, voyage.true("cycle_production")
    missed = []
    for trip, (at, _) in zip(range(3), voyage.events("loading_stopped_paying"), strict=True):
        after_turn = (times // TRIP == trip) & (times % TRIP > TURNED + 60)
        missed.append(1 - production[at] / production[after_turn].max())
    return {"production missed on the advice": missed}


def ship(seed: int) -> tuple[Figures, dict[str, tuple[float, float]]]:
    """Return one ship's figures by load, and each value's mean square error and cover."""
    law = "full" if seed % 2 else "free"
    faulty, perfect = (truths(seed, 3 * TRIP, 5, law, flawless) for flawless in (False, True))
    voyage, ideal, patchy = sail(faulty, seed), sail(perfect, seed), sail(faulty, seed, dropouts)
    figures = totals(voyage, "ekf") | totals(sail(faulty, seed, estimator="cascade"), "cascade")
    figures |= totals(patchy, "ekf, dropouts") | arithmetic(voyage, "arithmetic: lost")
    figures |= totals(ideal, "ekf, perfect") | arithmetic(ideal, "arithmetic, perfect: lost")
    names = [name for name in voyage.truths[0].values if voyage.live(name).any()]
    values = {n: (np.mean(voyage.errors(n) ** 2), voyage.covered(n).mean()) for n in names}
    return figures | advice(voyage), values


def main() -> None:
    with ProcessPoolExecutor() as pool:
        figures, values = zip(*pool.map(ship, SEEDS), strict=True)
    print(f"{'over the loads':34}{'RMS':>8}{'worst':>8}")
    for name in figures[0]:
        column = 100 * np.concatenate([own[name] for own in figures])
        rms, worst = np.sqrt(np.mean(column**2)), abs(column).max()
        print(
            f"{name:34}{column.mean():7.0f}%"
            if "cover" in name
            else f"{name:34}{rms:7.1f}%{worst:7.1f}%"
        )
    print(f"\n{'over the samples':34}{'RMSE':>8}{'cover':>8}")
    for name in values[0]:
        square, cover = np.mean([own[name] for own in values], axis=0)
        print(f"{name:34}{np.sqrt(square):8.3g}{cover:8.0%}")


if __name__ == "__main__":
    main()

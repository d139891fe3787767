"""Against HYDRUS-1D, on two layered columns published with NOAA's LGAR-Py."""

import numpy as np
import pytest

from tests.models.soil.columns import at_head, result, run, soil, step
from tests.support.shared import shared


def table_after(text, heading, rows, skip=1):
    lines = text[text.rindex(heading) :].splitlines()[skip : skip + rows]
    return np.array([line.split() for line in lines], dtype=float)


def errors(case, cells=140):
    """The relative error of the infiltration, and the RMSE of the final water content."""
    folder = shared(f"data/hydrus/{case}")
    materials = table_after((folder / "SELECTOR.IN").read_text(), "thr     ths", 3)
    weather = table_after((folder / "ATMOSPH.IN").read_text(), "tAtm", 144)
    nodes = table_after((folder / "Nod_Inf.out").read_text(), "Node      Depth", 201, skip=3)
    layers = [
        {"theta_r": r, "theta_s": s, "alpha": 1000 * a, "n": n, "saturated_conductivity": k / 6e4}
        | {"down_to": edge}
        for (r, s, a, n, k, _), edge in zip(materials.tolist(), (0.1, 0.4, 0.7), strict=True)
    ]
    column = {"depth": 0.7, "cells": cells, "spacing": "uniform", "bottom": "closed"}
    model = soil(layers=layers, air_entry=0, **column)
    state, totals = run(model, at_head(model, -1.0), [step(300.0, 60 * r) for r in weather[:, 1]])
    expected = np.interp(model.grid.centres, -nodes[:, 1] / 1000, nodes[:, 3])
    misfit = result(model, state, "water_content") - expected
    infiltration = {"case1": 44.371, "case3": 120.92}[case]
    return totals["infiltration"] / infiltration - 1, np.sqrt(np.mean(misfit**2))


@pytest.mark.parametrize("case", ["case1", "case3"])
def test_infiltration_and_final_profile_agree_with_hydrus(case):
    infiltration, profile = errors(case)
    assert abs(infiltration) < 0.03
    assert profile < 0.015

import math

import numpy as np

from edge_estimator.site.packing import PackedState, packed
from edge_estimator.site.state import SiteState


def test_a_packed_state_comes_back_to_the_last_bit():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(7, 7))
    belief = {
        "mean": rng.normal(size=7),
        "covariance": root + root.T,
        "single": np.ones((1, 1)),
        "lopsided": root,
        "particles": rng.normal(size=(7, 20)),
    }
    notes = {"wetted": math.inf, "levels": {"a": np.float64(0.1) + 0.2}, "last": None}
    kept = packed(SiteState(belief, samples=3, model_state=notes, values={"x": {"value": 1.0}}))
    assert isinstance(kept, PackedState)
    assert set(kept.triangles) == {"covariance", "single"}
    state = kept.unpack()
    np.testing.assert_equal(dict(state.belief), belief)
    assert (state.model_state, state.values, state.samples) == (notes, {"x": {"value": 1.0}}, 3)


def test_notes_that_are_not_plain_data_stay_as_they_are():
    state = SiteState({"mean": np.zeros(1)}, model_state={"own": object()})
    assert packed(state) is state

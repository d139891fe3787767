from edge_estimator.estimators.protocol import Belief
from edge_estimator.models.terms import Array

def accumulate(
    before: Belief, after: Belief, gamma: float, rate: float, learning: Array
) -> tuple[Array, Array]: ...

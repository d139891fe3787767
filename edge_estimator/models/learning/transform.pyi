from collections.abc import Sequence

from edge_estimator.models.learning.unknowns import AugmentedVariable
from edge_estimator.models.protocol import Learnt
from edge_estimator.models.terms import Array

class ParameterTransform:
    def __init__(self, added: Sequence[AugmentedVariable], first: int) -> None: ...
    def __call__(self, states: Array) -> Learnt: ...
    def linearize(self, state: Array) -> tuple[Learnt, Array]: ...

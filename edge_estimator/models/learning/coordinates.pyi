from collections.abc import Sequence

from edge_estimator.models.learning.unknowns import Added
from edge_estimator.models.protocol import Learnt
from edge_estimator.models.terms import Array

class Coordinates:
    def __init__(self, added: Sequence[Added], first: int) -> None: ...
    def __call__(self, states: Array) -> Learnt: ...
    def linearize(self, state: Array) -> tuple[Learnt, Array]: ...

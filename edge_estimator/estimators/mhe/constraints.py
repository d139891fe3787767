"""Bounds on a linearised window, by an active-set method on the dual problem.

Only bounds that the fit has crossed enter it, so those that are not reached cost nothing.
"""

import numpy as np

from edge_estimator.estimators.mhe.smoother import Smoother
from edge_estimator.estimators.numerics.linalg import finite
from edge_estimator.models.terms import Array

_ROUNDS = 8
"""How often bounds may be added, since keeping one can cross another."""
_GIVE = 1e-10
"""Bounds yield by this much to their force, so that repeated or conflicting ones have an answer."""
_SLACK = 1e-7
"""The standard deviations by which a bound may be crossed, and is left to clipping."""


def confine(smoother: Smoother, free: Array, lower: Array, upper: Array) -> Array:
    """The best fit ``[k, n]`` between the limits ``[k, n]``, given the best one without them."""
    # Lower bounds, then upper ones, each as: side * x[place] >= limit.
    size, states = free.size, free.ravel()
    limits = np.concatenate([lower, -upper], axis=None)
    known, moves = np.empty(0, dtype=np.intp), np.empty((size, 0))
    for _ in range(_ROUNDS):
        crossed = np.concatenate([states, -states]) < limits
        crossed[known] = False
        if not len(new := crossed.nonzero()[0]):
            break
        forces = np.zeros((size, len(new)))
        forces[new % size, np.arange(len(new))] = np.where(new < size, 1.0, -1.0)
        response = finite(smoother.respond(forces.reshape(*free.shape, -1)))
        known, moves = np.append(known, new), np.hstack([moves, response.reshape(size, -1)])
        place, side = known % size, np.where(known < size, 1.0, -1.0)
        excess = limits[known] - side * free.ravel()[place]
        states = free.ravel() + moves @ _forces(side[:, None] * moves[place], excess)
    return states.reshape(free.shape)


def _forces(covariance: Array, excess: Array) -> Array:
    """The f >= 0 that minimises f' C f / 2 - f' excess, by the method of Lawson and Hanson."""
    variance = covariance.diagonal()
    # No force moves a variable that is known exactly.
    scale = np.where(variance > 1e-200, variance, np.inf) ** -0.5
    C = covariance * scale * scale[:, None] + _GIVE * np.eye(len(scale))
    excess, forces, active = excess * scale, np.zeros(len(scale)), np.zeros(len(scale), dtype=bool)
    for _ in range(3 * len(scale)):
        left = np.where(active, 0.0, excess - C @ forces)
        if left.max() <= _SLACK:
            break
        active[left.argmax()] = True
        while True:
            trial = np.zeros(len(scale))
            trial[active] = np.linalg.solve(C[active][:, active], excess[active])
            if not len(pulling := (trial < 0).nonzero()[0]):
                break
            # Go as far as the first force that reaches zero, and let go of its bound.
            shares = forces[pulling] / (forces - trial)[pulling]
            forces += shares.min() * (trial - forces)
            active[pulling[shares.argmin()]] = False
        forces = trial
    scaled: Array = forces * scale
    return scaled

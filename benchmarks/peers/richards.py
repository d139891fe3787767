"""The product's discrete Richards equation in NumPy: backward Euler and Newton's method.

It has the same fluxes, tolerance and sub-steps, but only for soil that is neither saturated nor
air dry, which spares it the product's other branches. States are ``[n]`` or ``[batch, n]``.
"""

import numpy as np
from scipy.linalg.lapack import dgtsv

TOLERANCE, ACCURACY, PATIENCE, AIR_DRY = 1e-10, 0.002, 16, 500.0
FEDDES_HEADS, FEDDES_SHARES = np.array([-150, -4, -0.25, -0.1]), np.array([0.0, 1, 1, 0])
FEDDES_SLOPES = np.concatenate([[0], np.diff(FEDDES_SHARES) / np.diff(FEDDES_HEADS), [0]])


class Column:
    def __init__(self, problem):
        conductivity, theta_s, self.theta_r, self.alpha, self.n = problem.hydraulics.tolist()
        self.m, self.entry = 1 - 1 / self.n, -problem.air_entry
        self.thickness, self.uptake = problem.thickness, problem.uptake
        self.closeness = 2 / (self.thickness[1:] + self.thickness[:-1])
        self.outflow = 2 / (self.thickness[0] * (2.5 * self.n - 1.5))
        self.span = self.scale = 1.0
        theta, _, relative, _ = self.curves(self.entry)
        self.span = (theta_s - self.theta_r) / (theta - self.theta_r)
        self.scale = conductivity / relative

    def curves(self, head):
        """The water content and the conductivity, each with its slope."""
        x = -self.alpha * head
        w = x ** (self.n - 1)
        xn = w * x
        base = 1 + xn
        saturation = base**-self.m
        emptied, held = w * saturation, self.span * saturation
        pores, rate = 1 - emptied, (1 - self.n) / (base * head)
        partial = self.scale * np.sqrt(saturation) * pores
        slope = partial * rate * (0.5 * xn * pores + 2 * emptied)
        return self.theta_r + held, held * rate * xn, partial * pores, slope

    def head(self, theta):
        xn = (self.span / (theta - self.theta_r)) ** (1 / self.m) - 1
        return xn ** (1 / self.n) / -self.alpha

    def advance(self, theta, dt, supply, jacobian=False):
        """The water contents after ``dt`` and, if asked for, their Jacobian."""
        head = self.head(theta)
        curves, F = self.curves(head), np.eye(theta.shape[-1]) if jacobian else None
        left, size, trend = dt, dt, 0.0
        while left > 0:
            size = min(size, left)
            solution, error = self.substep(head, curves, size, supply), 4.0
            if solution:
                change = solution[1][0] - curves[0]
                error = 0.5 * np.abs(change - size * trend).max() / ACCURACY
            if error > 1:
                size /= 2 ** np.ceil(np.log2(error))
                continue
            head, curves, bands = solution
            if jacobian:
                F = curves[1][:, None] * dgtsv(*bands, self.thickness[:, None] * F)[3]
            left, trend = left - size, change / size
            size *= 4 if error < 0.05 else 2 if error < 0.4 else 1
        return curves[0], F

    def substep(self, head, curves, dt, supply):
        start, allowed = curves[0], TOLERANCE * self.thickness
        residual, bands = self.assemble(head, curves, start, dt, supply)
        for _ in range(PATIENCE):
            change = dgtsv(*bands, residual.ravel())[3].reshape(head.shape)
            head = np.minimum(head - change, 0.5 * head)
            curves = self.curves(head)
            residual, bands = self.assemble(head, curves, start, dt, supply)
            if (np.abs(residual) <= allowed).all():
                return head, curves, bands
        return None

    def assemble(self, head, curves, start, dt, supply):
        """Each cell's balance, and its Jacobian as three bands that run through the whole batch."""
        theta, capacity, K, slope = curves
        above, below = head[..., :-1], head[..., 1:]
        gradient = 1 + (above - below) * self.closeness
        down = gradient >= 0
        ratio = np.where(down, below, above) * self.closeness
        upstream = 1 / (1 + ratio * ratio)
        lower_share = 0.5 + np.where(down, -0.5, 0.5) * upstream
        contrast = K[..., 1:] - K[..., :-1]
        face = K[..., :-1] + lower_share * contrast
        conductance = face * self.closeness
        by_weight = contrast * ratio * upstream * upstream * self.closeness
        by_lower_weight = by_weight * down

        shape = (*head.shape[:-1], head.shape[-1] + 1)
        flux, by_above, by_below = np.zeros((3, *shape))
        flux[..., 0], flux[..., 1:-1], flux[..., -1] = supply, face * gradient, K[..., -1]
        by_above[..., 1:-1] = conductance + gradient * (
            (1 - lower_share) * slope[..., :-1] + by_lower_weight - by_weight
        )
        by_below[..., 1:-1] = (
            gradient * (lower_share * slope[..., 1:] + by_lower_weight) - conductance
        )
        by_above[..., -1] = slope[..., -1]
        if supply < 0:
            top, suction = K[..., 0], 1 / self.alpha - head[..., 0]
            most = self.outflow * suction * (1 + head[..., 0] / AIR_DRY)
            by_head = self.outflow * (suction / AIR_DRY - 1 - head[..., 0] / AIR_DRY)
            limited = -most * top > supply
            flux[..., 0] = np.where(limited, -most * top, supply)
            by_below[..., 0] = limited * -(by_head * top + most * slope[..., 0])

        taken = self.uptake * np.interp(head, FEDDES_HEADS, FEDDES_SHARES)
        by_roots = self.uptake * FEDDES_SLOPES[FEDDES_HEADS.searchsorted(head)]
        residual = self.thickness * (theta - start) + dt * (flux[..., 1:] - flux[..., :-1] + taken)
        diagonal = self.thickness * capacity + dt * (
            by_above[..., 1:] - by_below[..., :-1] + by_roots
        )
        lower, upper = -dt * by_above[..., :-1], dt * by_below[..., 1:]
        return residual, (lower.ravel()[1:], diagonal.ravel(), upper.ravel()[:-1])

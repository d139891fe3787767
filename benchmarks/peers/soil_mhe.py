"""do-mpc's moving horizon estimator on Bo's column, solved by IPOPT with exact derivatives.

``make_step`` knows only a fixed arrival weight about the latest fit, so this calls ``solve`` with
the paper's arrival cost, or with one that a Kalman filter carries forward.
"""

import warnings

import casadi as ca
import numpy as np

warnings.filterwarnings("ignore", module="do_mpc|casadi")  # of extras, and of coming changes

import do_mpc  # noqa: E402

GIVEN = ("_x_prev", "_p_est_prev", "_p_set", "_tvp", "_y_meas")


def head_rate(head, soil, supply, problem):
    """Richards' equation in m/s. ``soil`` is in the coordinates in which the product learns it."""
    alpha, n, saturated = ca.exp(soil[0]), 1 + ca.exp(soil[1]), ca.exp(soil[2])
    span, dz = soil[3] * problem.theta_s_unit - problem.theta_r, problem.thickness
    x = -alpha * head
    w = x ** (n - 1)
    saturation = (1 + w * x) ** (1 / n - 1)
    capacity = span * saturation * (n - 1) * alpha * w / (1 + w * x)
    K = saturated * ca.sqrt(saturation) * (1 - w * saturation) ** 2
    inner = 0.5 * (K[:-1] + K[1:]) * (1 + (head[:-1] - head[1:]) / dz)
    flux = ca.vertcat(supply, inner, K[-1])
    return (flux[:-1] - flux[1:]) / (dz * capacity)


def estimator(problem):
    n, cells = problem.cells, problem.read_cells.tolist()
    model = do_mpc.model.Model("continuous")
    head, soil = model.set_variable("_x", "head", n), model.set_variable("_p", "soil", 4)
    model.set_variable("_p", "first_readings", len(cells))
    model.set_variable("_p", "weight", (n + 4) ** (2 if problem.filtered else 1))
    supply, used = model.set_variable("_tvp", "supply"), model.set_variable("_tvp", "used")
    change = used * problem.dt * head_rate(head, soil, supply, problem)
    model.set_rhs("head", change, process_noise=True)
    model.set_meas("readings", head[cells])
    model.setup()

    mhe = do_mpc.estimator.MHE(model, ["soil"])
    mhe.settings.n_horizon, mhe.settings.t_step = problem.window, 1.0
    mhe.settings.collocation_deg, mhe.settings.collocation_ni = 1, 1  # the cheapest
    mhe.settings.supress_ipopt_output()
    mhe.settings.nlpsol_opts |= {
        "ipopt.tol": 1e-4,
        "ipopt.warm_start_init_point": "yes",
        "ipopt.mu_init": 1e-4,
    }
    start, first = mhe._x.cat, mhe._p_set["first_readings"]
    moved = ca.vertcat(start - mhe._x_prev.cat, mhe._p_est.cat - mhe._p_est_prev.cat)
    weight = mhe._p_set["weight"]
    weight = ca.reshape(weight, n + 4, n + 4) if problem.filtered else ca.diag(weight)
    mhe.set_objective(
        model.tvp["used"] * ca.sumsqr(mhe._v.cat / problem.noise)
        + ca.sumsqr(mhe._w.cat / problem.process_sd),
        ca.bilin(weight, moved, moved) + ca.sumsqr((start[cells] - first) / problem.noise),
    )
    for side, limits in (("lower", problem.lower), ("upper", problem.upper)):
        mhe.bounds[side, "_x", "head"], mhe.bounds[side, "_p_est", "soil"] = limits[:n], limits[n:]
    mhe.set_p_fun(lambda _: mhe.get_p_template())
    mhe.set_tvp_fun(lambda _: mhe.get_tvp_template())
    mhe.set_y_fun(lambda _: mhe.get_y_template())
    mhe.setup()
    return mhe


class Arrival:
    """The Kalman filter behind the window, linearised at the fit."""

    def __init__(self, problem):
        n, self.problem = problem.cells, problem
        state, supply = ca.SX.sym("state", n + 4), ca.SX.sym("supply")
        change = problem.dt * head_rate(state[:n], state[n:], supply, problem)
        self.slopes = ca.Function("slopes", [state, supply], [ca.jacobian(change, state)])
        self.Q = np.diag([problem.process_sd**2] * n + [0.0] * 4)

    def follow(self, mean, P, k, state, following):
        """From the moments before the readings of sample ``k`` to those before the next."""
        problem, cells = self.problem, self.problem.read_cells
        S = P[np.ix_(cells, cells)] + problem.noise**2 * np.eye(len(cells))
        K = np.linalg.solve(S, P[cells]).T
        mean, P = mean + K @ (problem.readings[k] - mean[cells]), P - K @ S @ K.T
        implicit = np.eye(len(mean))
        implicit[: problem.cells] -= self.slopes(following, problem.supply[k + 1]).full()
        F = np.linalg.inv(implicit)
        return following + F @ (mean - state), F @ P @ F.T + self.Q


def prepare(problem):
    mhe, arrival, n, window = estimator(problem), Arrival(problem), problem.cells, problem.window
    given, fit = mhe.opt_p_num, mhe.opt_x_num
    at = {key: np.array(given.f[key]) for key in GIVEN}
    states = np.array([[*fit.f["_x", k, -1], *fit.f["_p_est"]] for k in (0, 1, -1)])
    inputs = np.column_stack([problem.supply, np.ones(len(problem.supply))])

    def lap():
        mhe.x0, mhe.p_est0 = problem.mean[:n], problem.mean[n:]
        mhe.set_initial_guess()
        mhe.flags["initial_run"], means, values = False, [], np.zeros(given.size)
        mean, P, fitted = problem.mean, problem.covariance, None
        for k in range(len(problem.readings)):
            oldest, steps = max(k - window, 0), np.arange(k - window, k) + 1
            if oldest and problem.filtered:
                mean, P = arrival.follow(mean, P, oldest - 1, *fitted[:2])
            elif oldest:
                mean = means[oldest]
            weight = np.linalg.inv(P).ravel() if problem.filtered else 1 / P.diagonal()
            values[at["_x_prev"]], values[at["_p_est_prev"]] = mean[:n], mean[n:]
            values[at["_p_set"]] = np.concatenate([problem.readings[oldest], weight])
            values[at["_tvp"]] = (inputs[steps.clip(0)] * (steps > 0)[:, None]).ravel()
            values[at["_y_meas"]] = problem.readings[steps.clip(0)].ravel()
            given.master = ca.DM(values)
            mhe.solve()
            if not mhe.solver_stats["success"]:
                raise RuntimeError(mhe.solver_stats["return_status"])
            fitted = fit.master.full()[states, 0]
            means.append(fitted[-1])
        return means

    return lap

"""Sites for the model in examples/, and readings from an accurate solution of its equations."""

from datetime import UTC, datetime, timedelta

import numpy as np
from scipy.integrate import solve_ivp

START = datetime(2026, 5, 14, 6, tzinfo=UTC)
_MINUTES = np.arange(60)


def _rates(_, levels):
    upper, lower = 1e-3 * np.sqrt(2 * 9.81 * levels)
    return (0.005 - upper) / 2, (upper - lower) / 2


_LEVELS = solve_ivp(_rates, (0, 3600), [0.5, 0.8], t_eval=60 * _MINUTES, rtol=1e-9).y.T
VOLUMES = 2 * _LEVELS.sum(axis=1)


def readings():
    """Each minute's time, with the levels in cm and the pump in L/s."""
    gauged = 100 * _LEVELS + np.random.default_rng(0).standard_normal(_LEVELS.shape)
    return [
        (START + timedelta(minutes=minute), {"upper": upper, "lower": lower, "pump": 5})
        for minute, (upper, lower) in enumerate(gauged.tolist())
    ]


def yard(name, extra="", outlet="10 cm2"):
    return (
        f"[sites.{name}]\n{extra}\n"
        f"model = {{ kind = 'tanks.py:Tanks', area = '2 m2', outlet = '{outlet}' }}\n"
        "sensors.upper = { quantity = 'upper_level', unit = 'cm', topic = 'yard' }\n"
        "sensors.lower = { quantity = 'lower_level', unit = 'cm', topic = 'yard' }\n"
        "sensors.pump = { quantity = 'pump', unit = 'L/s', topic = 'yard' }\n"
    )

"""The hydraulic parameters of the twelve USDA textures (class means of Carsel and Parrish)."""

from typing import NamedTuple


class Hydraulics(NamedTuple):
    """The van Genuchten-Mualem parameters, in SI and in the order that the solver takes."""

    saturated_conductivity: float
    theta_s: float
    theta_r: float
    alpha: float
    n: float


_CM_A_DAY = 0.01 / 86400

TEXTURES = {
    "sand": Hydraulics(712.8 * _CM_A_DAY, 0.43, 0.045, 14.5, 2.68),
    "loamy sand": Hydraulics(350.2 * _CM_A_DAY, 0.41, 0.057, 12.4, 2.28),
    "sandy loam": Hydraulics(106.1 * _CM_A_DAY, 0.41, 0.065, 7.5, 1.89),
    "loam": Hydraulics(24.96 * _CM_A_DAY, 0.43, 0.078, 3.6, 1.56),
    "silt": Hydraulics(6.0 * _CM_A_DAY, 0.46, 0.034, 1.6, 1.37),
    "silt loam": Hydraulics(10.8 * _CM_A_DAY, 0.45, 0.067, 2.0, 1.41),
    "sandy clay loam": Hydraulics(31.44 * _CM_A_DAY, 0.39, 0.1, 5.9, 1.48),
    "clay loam": Hydraulics(6.24 * _CM_A_DAY, 0.41, 0.095, 1.9, 1.31),
    "silty clay loam": Hydraulics(1.68 * _CM_A_DAY, 0.43, 0.089, 1.0, 1.23),
    "sandy clay": Hydraulics(2.88 * _CM_A_DAY, 0.38, 0.1, 2.7, 1.23),
    "silty clay": Hydraulics(0.48 * _CM_A_DAY, 0.36, 0.07, 0.5, 1.09),
    "clay": Hydraulics(4.8 * _CM_A_DAY, 0.38, 0.068, 0.8, 1.09),
}

LOWEST = Hydraulics(1e-11, 0.1, 0.0, 0.05, 1.05)
HIGHEST = Hydraulics(1e-2, 0.95, 0.4, 50.0, 5.0)
LEAST_SPAN = 0.02
"""How far theta_s must lie above theta_r."""

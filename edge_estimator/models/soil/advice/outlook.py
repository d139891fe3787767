"""Runs the balance a week ahead, with the forecast where there is one."""

from collections.abc import Callable

from edge_estimator.models.soil.advice.balance import DEPLETION, Balance
from edge_estimator.models.soil.advice.givens import Weather
from edge_estimator.models.soil.weather.forecast import Forecast
from edge_estimator.models.terms import DAY

Outlook = dict[str, list[float]]
_DAYS = 7
_RAIN_TRUSTED = 0.7
"""The share of forecast rain that is counted on, since a dry crop costs more than a wet one."""
_RAIN_SD, _DEMAND_SD = 0.5, 0.2
"""The errors of a day's forecast, as shares of it."""


def outlook(
    balance: Balance,
    time: float,
    forecast: Forecast,
    usual_demand: float,
    weather: Callable[[float, float, float, float], Weather],
) -> Outlook:
    """Return each coming day's rain, and the depletion at its end if nobody irrigates.

    ``balance`` is used up. ``usual_demand`` is the reference ET in mm a day where the forecast has
    none, and ``weather`` takes a day's end, its length in days, its rain and its reference ET.
    """
    rows = []
    for day in range(_DAYS):
        start, end = time + day * DAY, time + (day + 1) * DAY
        rain = forecast.total("rain", start, end, 0.0)
        demand = forecast.total("reference_et", start, end, usual_demand)
        ahead = weather(end, 1.0, _RAIN_TRUSTED * rain, demand)
        balance.predict(ahead._replace(water_sd=_RAIN_SD * rain + _DEMAND_SD * demand), 1.0)
        rows.append((day + 1, rain, demand, balance.mean[DEPLETION], balance.sds[DEPLETION]))
    names = "days", "rain", "reference_et", "depletion", "depletion_sd"
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))

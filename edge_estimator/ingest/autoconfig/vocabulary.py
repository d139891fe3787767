"""The words by which loggers and devices name what they measure."""

from typing import NamedTuple


class Kind(NamedTuple):
    """How to know a quantity."""

    short: str
    """What a drafted sensor is called."""
    words: str
    """A pattern for whole words of a name, in lower case and with digits set apart."""
    units: tuple[tuple[str, float], ...] = ()
    """Units for when none is stated, each with the size that its readings stay below."""


_ANY = float("inf")
_DEGREES = (("degC", 48.0), ("degF", 150.0), ("K", _ANY))
_TONNES = (("t", 2e5), ("kg", _ANY))
_HEAT = "(t|temp|temperature|temperatur|temp [cf])"
_RAIN = "(rain|rainfall|precip|precipitation|prcp|prec|ppt|p calc|niederschlag|regen)"

KINDS = {
    "soil_temperature": Kind(
        "soil_temp",
        rf"soil.* {_HEAT}|{_HEAT} .*soil|soiltemp\w*|tsoil|sto|ts \d+|bodentemp\w*"
        rf"|{_HEAT} \d+ (cm|in)",
        _DEGREES,
    ),
    "water_temperature": Kind("water_temp", rf"water {_HEAT}", _DEGREES),
    "pressure_head": Kind(
        "head", r"matric|tension|tensiometer|suction|potential|head|swp|psi", (("kPa", _ANY),)
    ),
    "water_content": Kind(
        "moisture",
        r"vwc|vw|swc|sms?|theta|(soil)?moist(ure)?|water content|bodenfeuchte"
        r"|water soil|soil (water|hum(idity)?)",
        (("m3/m3", 1.0), ("%", _ANY)),
    ),
    "reference_et": Kind("et", r"et 0|eto|et ref|pet|evapotranspiration"),
    "rain_rate": Kind("rain_rate", rf"{_RAIN} (rate|intensity)|rainrate"),
    "rain": Kind("rain", rf"{_RAIN}|(daily|total)rain\w*"),
    "irrigation": Kind("irrigation", r"irrig\w*"),
    "solar_radiation": Kind("sun", r"solar\w*|radiation|rad|srad\w*|slr|ghi|irradiance|sun"),
    "relative_humidity": Kind("humidity", r"rh|rhum|hum|humidity", (("m3/m3", 1.05), ("%", _ANY))),
    "wind_speed": Kind("wind", r"wind|windspeed|ws|wspd\w*"),
    "air_temperature": Kind(
        "air", r"air( t)?|tair|ta|tobs|tavg|t hr|temp|temperature|temperatur", _DEGREES
    ),
    "inflow_density": Kind("density", r"density|rho", (("t/m3", 5.0), ("kg/m3", _ANY))),
    "pipe_velocity": Kind("velocity", r"velocity"),
    "inflow": Kind("inflow", r"inflow|flow"),
    "displacement": Kind("displacement", r"displacement", _TONNES),
    "hopper_mass": Kind("mass", r"mass|weight", _TONNES),
    "hopper_volume": Kind("volume", r"volume"),
    "hopper_level": Kind("level", r"level"),
    "upstream_bod": Kind("upstream_bod", r"upstream.* bod|bod .*upstream"),
    "upstream_oxygen": Kind("upstream_oxygen", r"upstream.* (oxygen|do)|(oxygen|do) .*upstream"),
    "bod": Kind("bod", r"bod"),
    "oxygen": Kind("oxygen", r"oxygen|do"),
    "flow": Kind("flow", r"flow|discharge"),
}
"""The first that fits a name is taken."""

BYSTANDERS = (
    r"max|maximum|maxi|minimum|min$|std|sd|flag|qc|true|raw|batt\w*|battery|logger|panel|ptemp|cpu"
    r"|internal|sensor temp|sur temp|surface|dew\w*|dir|direction|gust|axis|net|status|error"
)
"""Words that mark a statistic, a quality flag or the logger's own health."""
COUNTERS = r"total|accum\w*|cumul\w*|counter|daily\w*|today|totalrain\w*"

"""The words by which loggers and devices name what they measure."""

from typing import NamedTuple


class QuantityHints(NamedTuple):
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

VOCABULARY = {
    "soil_temperature": QuantityHints(
        "soil_temp",
        rf"soil.* {_HEAT}|{_HEAT} .*soil|soiltemp\w*|tsoil|sto|ts \d+|bodentemp\w*"
        rf"|{_HEAT} \d+ (cm|in)",
        _DEGREES,
    ),
    "water_temperature": QuantityHints("water_temp", rf"water {_HEAT}", _DEGREES),
    "pressure_head": QuantityHints(
        "head", r"matric|tension|tensiometer|suction|potential|head|swp|psi", (("kPa", _ANY),)
    ),
    "water_content": QuantityHints(
        "moisture",
        r"vwc|vw|swc|sms?|theta|(soil)?moist(ure)?|water content|bodenfeuchte"
        r"|water soil|soil (water|hum(idity)?)",
        (("m3/m3", 1.0), ("%", _ANY)),
    ),
    "reference_et": QuantityHints("et", r"et 0|eto|et ref|pet|evapotranspiration"),
    "rain_rate": QuantityHints("rain_rate", rf"{_RAIN} (rate|intensity)|rainrate"),
    "rain": QuantityHints("rain", rf"{_RAIN}|(daily|total)rain\w*"),
    "irrigation": QuantityHints("irrigation", r"irrig\w*"),
    "solar_radiation": QuantityHints(
        "sun", r"solar\w*|radiation|rad|srad\w*|slr|ghi|irradiance|sun"
    ),
    "relative_humidity": QuantityHints(
        "humidity", r"rh|rhum|hum|humidity", (("m3/m3", 1.05), ("%", _ANY))
    ),
    "wind_speed": QuantityHints("wind", r"wind|windspeed|ws|wspd\w*"),
    "air_temperature": QuantityHints(
        "air", r"air( t)?|tair|ta|tobs|tavg|t hr|temp|temperature|temperatur", _DEGREES
    ),
    "inflow_density": QuantityHints("density", r"density|rho", (("t/m3", 5.0), ("kg/m3", _ANY))),
    "pipe_velocity": QuantityHints("velocity", r"velocity"),
    "inflow": QuantityHints("inflow", r"inflow|flow"),
    "displacement": QuantityHints("displacement", r"displacement", _TONNES),
    "hopper_mass": QuantityHints("mass", r"mass|weight", _TONNES),
    "hopper_volume": QuantityHints("volume", r"volume"),
    "hopper_level": QuantityHints("level", r"level"),
    "upstream_bod": QuantityHints("upstream_bod", r"upstream.* bod|bod .*upstream"),
    "upstream_oxygen": QuantityHints(
        "upstream_oxygen", r"upstream.* (oxygen|do)|(oxygen|do) .*upstream"
    ),
    "bod": QuantityHints("bod", r"bod"),
    "oxygen": QuantityHints("oxygen", r"oxygen|do"),
    "flow": QuantityHints("flow", r"flow|discharge"),
}
"""The first that fits a name is taken."""

IGNORED_WORDS = (
    r"max|maximum|maxi|minimum|min$|std|sd|flag|qc|true|raw|batt\w*|battery|logger|panel|ptemp|cpu"
    r"|internal|sensor temp|sur temp|surface|dew\w*|dir|direction|gust|axis|net|status|error"
)
"""Words that mark a statistic, a quality flag or the logger's own health."""
COUNTER_WORDS = r"total|accum\w*|cumul\w*|counter|daily\w*|today|totalrain\w*"

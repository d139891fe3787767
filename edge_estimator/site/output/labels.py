"""Plain labels for the names that messages use, wherever a person reads them."""

_LABELS = {
    "irrigation_need": "Water needed by the roots",
    "hours_to_stress": "Time until stress",
    "hours_to_irrigation": "Time until watering",
    "depletion": "Water below full",
    "refill_depletion": "Refill line",
    "stress_depletion": "Stress line",
    "available_fraction": "Available water left",
    "root_zone_storage": "Water in the root zone",
    "column_storage": "Water in the whole soil",
    "evapotranspiration": "Water use at this hour",
    "irrigation_dose": "Water to apply",
    "irrigation_volume": "Volume to apply",
    "field_capacity": "Moisture when full",
    "wilting_point": "Moisture at wilting",
    "water_content": "Soil moisture",
    "pressure_head": "Soil tension",
    "reference_et": "Reference water use",
    "reference_et_forecast": "Reference water use forecast",
    "alpha": "Pore size (van Genuchten alpha)",
    "n": "Evenness of the pores (van Genuchten n)",
    "theta_s": "Moisture at saturation",
    "theta_r": "Moisture that never leaves",
    "saturated_conductivity": "Drainage speed when saturated",
    "conductivity_trend": "Change of drainage speed with depth",
    "crop_coefficient": "Crop's use against grass",
    "crop_cover": "Ground covered by the crop",
    "rain_catch": "Rain against the gauge",
    "solids_pumped": "Solids pumped in this load",
    "solids_lost": "Solids lost in this load",
    "solids_overflowed": "Lost by the overflow",
    "solids_diverted": "Lost by the lean mixture valve",
    "loss_share": "Share of this load lost",
    "production_rate": "Solids coming in",
    "loss_rate": "Solids going overboard",
    "cycle_production": "Production with the sailing time",
    "hopper_volume": "Volume in the hopper",
    "hopper_mass": "Weight in the hopper",
    "bod": "Oxygen demand (BOD)",
    "upstream_bod": "Oxygen demand upstream (BOD)",
}
_PREFIXES = {"bias_": "Offset of ", "trend_": "Trend of "}
_STATUSES = {
    "ok": "works",
    "waiting": "has not reported yet",
    "spike": "has just jumped",
    "disagrees": "disagrees with the others",
    "jumped": "jumped as soil cannot",
    "too_dry": "reads like air",
    "too_wet": "reads like open water",
}


def label(name: str) -> str:
    """Return the label of a value, a parameter, a quantity or a condition."""
    for prefix, words in _PREFIXES.items():
        if name.startswith(prefix):
            return words + name.removeprefix(prefix)
    return _LABELS.get(name) or name[:1].upper() + name[1:].replace("_", " ")


def status_label(status: str) -> str:
    """Return the words that follow a sensor's name to tell its status."""
    return _STATUSES.get(status) or "is " + status.replace("_", " ")

"""The soil model's options, and the textures that they can name."""

import re
from contextlib import suppress
from datetime import date
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from edge_estimator.models.options import Fraction, Length, Options, Speed, physical
from edge_estimator.models.registry import suggest
from edge_estimator.models.soil.crops import (
    Crop,
    Growth,
    Season,
    after_cut,
    crop_name,
    crops,
    yearly_start,
)
from edge_estimator.models.soil.irrigation import Irrigation
from edge_estimator.models.units import amount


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
"""The twelve USDA textures, as the class means of Carsel and Parrish."""

LOWEST = Hydraulics(1e-11, 0.1, 0.0, 0.05, 1.05)
HIGHEST = Hydraulics(1e-2, 0.95, 0.4, 50.0, 5.0)
LEAST_SPAN = 0.02
"""How far theta_s must lie above theta_r."""
_THINNEST_LAYER = 0.005  # m


def _texture(given: str) -> str:
    name = re.sub(r"[\s_-]+", " ", given).strip().lower()
    if name not in TEXTURES:
        raise ValueError(f'"{given}" is not a USDA texture; {suggest(name, TEXTURES)}')
    return name


def _limits(name: str) -> Any:
    return Field(ge=getattr(LOWEST, name), le=getattr(HIGHEST, name))


def _day(given: object) -> object:
    if isinstance(given, date):
        return date(given.year, given.month, given.day)
    if isinstance(given, str):
        with suppress(ValueError):
            return date.fromisoformat(given)
    raise ValueError("must be a date with the year first, like 2026-05-02")


Day = Annotated[date, BeforeValidator(_day)]
_Days = Annotated[float, Field(ge=0, le=730, strict=True)]
_Basal = Annotated[float, Field(ge=0, le=2, strict=True)]


class Material(Options):
    """A soil by its texture, by its parameters, or by a texture with some parameters replaced."""

    texture: Annotated[str, AfterValidator(_texture)] | None = None
    saturated_conductivity: Annotated[Speed, _limits("saturated_conductivity")] | None = None
    theta_s: Annotated[Fraction, _limits("theta_s")] | None = None
    theta_r: Annotated[Fraction, _limits("theta_r")] | None = None
    alpha: Annotated[float, physical("1/m"), _limits("alpha")] | None = None
    n: Annotated[float, _limits("n")] | None = None

    def hydraulics(self) -> Hydraulics:
        """Return the hydraulic parameters. Raises ValueError unless the soil is fully described."""
        values = TEXTURES[self.texture]._asdict() if self.texture else {}
        values |= {k: v for k in Hydraulics._fields if (v := getattr(self, k)) is not None}
        if missing := [name for name in Hydraulics._fields if name not in values]:
            raise ValueError(
                f'add a texture, such as texture = "loam", or give {", ".join(missing)}'
            )
        if values["theta_s"] - values["theta_r"] < LEAST_SPAN:
            raise ValueError(f"theta_s must be at least {LEAST_SPAN} above theta_r")
        return Hydraulics(**values)


class Layer(Material):
    """A layer, from the one above it down to a depth. The last one reaches the bottom."""

    down_to: Annotated[Length, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _check_material(self) -> Self:
        self.hydraulics()
        return self


class SoilOptions(Material):
    """The soil, the crop, the column and how far to trust them. docs/soil.md explains each."""

    layers: tuple[Layer, ...] = ()
    air_entry: Annotated[Length, Field(ge=0, le=1)] = 0.02
    conductivity_trend: Annotated[float, Field(ge=-2, le=2)] = 0.0
    rain_catch: Annotated[Fraction, Field(ge=0.3, le=3)] = 1.0
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    elevation: Annotated[Length, Field(ge=-500, le=6000)] = 0.0
    wind_height: Annotated[Length, Field(ge=0.5, le=100)] = 2.0

    crop: Annotated[str, AfterValidator(crop_name)] | None = None
    planted: Day | None = None
    cut: Day | None = None
    season_starts: Day | None = None
    stage_days: tuple[_Days, _Days, _Days, _Days] | None = None
    basal_coefficients: tuple[_Basal, Annotated[_Basal, Field(gt=0)], _Basal] | None = None
    crop_coefficient: Annotated[Fraction, Field(ge=0, le=3)] = 1.0
    crop_cover: Annotated[Fraction, Field(ge=0, le=1)] = 0.8
    root_depth: Annotated[Length, Field(ge=0.01)] | None = None
    root_shape: Literal["tapered", "uniform"] = "tapered"
    allowed_depletion: Annotated[Fraction, Field(gt=0, le=1)] = 0.5
    field_capacity: Annotated[Fraction, Field(gt=0, le=1)] | None = None
    wilting_point: Annotated[Fraction, Field(ge=0, le=1)] | None = None
    reference_et: Speed = 0.003 / 86400
    irrigation: Irrigation = Irrigation()

    depth: Annotated[Length, Field(ge=0.05, le=50)] = 1.5
    cells: Annotated[StrictInt, Field(ge=3, le=500)] = 24
    spacing: Literal["graded", "uniform"] = "graded"
    bottom: Literal["free-drainage", "closed"] = "free-drainage"
    water_table: Annotated[Length, Field(ge=0, le=100)] | None = None

    variable: Literal["water_content", "pressure_head"] = "water_content"
    initial_head: Annotated[Length, Field(ge=-1000, le=0)] | None = None
    initial_sd: Annotated[float, Field(gt=0, le=1000)] | None = None
    daily_sd: Annotated[float, Field(ge=0, le=1000)] | None = None
    rain_sd: Annotated[Fraction, Field(ge=0, le=0.1)] = 0.003
    follow_jumps: bool = True
    depth_correlation: Annotated[Fraction, Field(ge=0, lt=1)] = 0.6

    @property
    def as_head(self) -> bool:
        """Whether the state is the pressure head."""
        return self.variable == "pressure_head"

    @property
    def roots(self) -> float:
        """``root_depth``, or its default."""
        return self.root_depth or min(self.grown.roots if self.grown else 0.6, self.depth)

    @cached_property
    def grown(self) -> Crop | None:
        """The crop's row of the table, with the stages and coefficients that were given."""
        if self.crop is None:
            return None
        row = crops()[self.crop]
        return row._replace(
            days=self.stage_days or row.days, kcb=self.basal_coefficients or row.kcb
        )

    def growth(self, time: float) -> Growth:
        """Return how far the crop has grown at a Unix time. With no crop named, it is grown."""
        growth = self._season(time) if self._season else Growth()
        if self.cut is None or self.cut < (self.planted or self.cut):
            return growth
        harvested = self._season is not None and not self._season.yearly
        return after_cut(growth, time, self.cut, harvested)

    @cached_property
    def _season(self) -> Season | None:
        if self.grown is None:
            return None
        start, starts = self.season_starts, self.grown.starts
        if start is None and starts:
            if self.latitude is None:
                raise ValueError(f"the season of {self.crop} follows the hemisphere; add latitude")
            start = yearly_start(starts, southern=self.latitude < 0)
        if not (first := start or self.planted):
            raise ValueError(f"add the day that {self.crop} was sown, like planted = 2026-05-02")
        return Season(self.grown, first, start is not None, self.roots)

    def of_crop(
        self, name: Literal["crop_coefficient", "crop_cover", "allowed_depletion"]
    ) -> float:
        """Return one of these options as given, or else as the crop's row implies it."""
        if self.grown is None or name in self.model_fields_set:
            return float(getattr(self, name))
        if name == "crop_cover":
            return self.grown.kcb[1] / self.grown.wet_coefficient
        return self.grown.p if name == "allowed_depletion" else self.grown.wet_coefficient

    def questionable_choices(self) -> list[str]:
        soils = self.layers or [self]
        if "air_entry" in self.model_fields_set or all(s.alpha is s.n is None for s in soils):
            return []
        return [
            "the default air_entry of 2 cm changes the curves of the alpha and n that are given, "
            "and can raise infiltration by a fifth; set air_entry = 0 for plain van Genuchten, or "
            '"2 cm" to keep it'
        ]

    @property
    def interfaces(self) -> list[float]:
        """The depths at which one layer gives way to the next."""
        return [layer.down_to or self.depth for layer in self.layers[:-1]]

    @field_validator("initial_sd", "daily_sd", mode="before")
    @classmethod
    def _in_unit_of_variable(cls, given: object, info: ValidationInfo) -> float | None:
        unit = "m" if info.data.get("variable") == "pressure_head" else "m3/m3"
        return None if given is None else amount(given, unit)

    @field_validator("reference_et")
    @classmethod
    def _check_reference_et(cls, rate: float) -> float:
        if not 0 <= rate * 86400 <= 0.05:
            raise ValueError('must be 0 to 50 mm/day; write it with its unit, like "3 mm/day"')
        return rate

    @model_validator(mode="after")
    def _check_column(self) -> Self:
        if self.roots > self.depth:
            raise ValueError(
                f"the roots go below the column, to {self.roots:g} m; write root_depth with its "
                f'unit, like "60 cm", or set depth = "{self.roots:g} m" or more'
            )
        if self.water_table is not None and "bottom" in self.model_fields_set:
            raise ValueError("a water_table is the column's bottom; remove bottom")
        if self.layers:
            self._check_layers()
        else:
            self.hydraulics()
        return self

    @model_validator(mode="after")
    def _check_available_water(self) -> Self:
        if self.field_capacity is None and self.wilting_point is not None:
            raise ValueError("wilting_point needs field_capacity; give both, or remove it")
        if self.field_capacity is not None and self.field_capacity <= (self.wilting_point or 0.0):
            raise ValueError("field_capacity must be above wilting_point")
        return self

    @model_validator(mode="after")
    def _check_crop(self) -> Self:
        for name in "planted", "season_starts", "stage_days", "basal_coefficients":
            if self.crop is None and getattr(self, name) is not None:
                raise ValueError(f'{name} describes a crop; add one, like crop = "maize"')
        self.growth(0.0)
        return self

    def _check_layers(self) -> None:
        if given := [name for name in Material.model_fields if getattr(self, name) is not None]:
            raise ValueError(f"with layers, {given[0]} belongs inside each layer; move it there")
        if any(layer.down_to is None for layer in self.layers[:-1]):
            raise ValueError('each layer but the last needs its lower edge, like down_to = "30 cm"')
        if (self.layers[-1].down_to or self.depth) < self.depth:
            raise ValueError("the last layer ends above the column's depth; remove its down_to")
        edges = [0.0, *self.interfaces, self.depth]
        if any(lower - upper < _THINNEST_LAYER for upper, lower in pairwise(edges)):
            raise ValueError(
                "list layers from the top down, each at least 5 mm thick and starting above "
                f"the column's depth of {self.depth:g} m"
            )
        if len(self.layers) > self.cells:
            raise ValueError(f"each layer needs a cell; set cells = {len(self.layers)} or more")

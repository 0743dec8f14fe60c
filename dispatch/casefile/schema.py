"""The keys of a case file, format 1. docs/formats.md explains each."""

from __future__ import annotations

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    model_validator,
)

from esbm_grid.base import ceilings
from esbm_grid.base.errors import suggest

from .kinds import KINDS, known_kinds

FORMAT = 1


def _label(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    return value


Label = Annotated[str, BeforeValidator(_label), Field(min_length=1)]
Number = Annotated[float, BeforeValidator(_not_a_flag)]
Whole = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Rating = Annotated[float, Field(gt=0, allow_inf_nan=True), BeforeValidator(_not_a_flag)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def _one_of(self, *keys: str, optional: bool = False) -> None:
        given = sum(
            getattr(self, key) is not None and getattr(self, key) is not False for key in keys
        )
        if given > 1:
            raise ValueError(f"give only one of {', '.join(keys)}")
        if not (given or optional):
            raise ValueError(f"give one of {', '.join(keys)}")


class NetworkSpec(Section):
    source: str
    rating_mw: dict[str, Rating] = {}
    default_rating_mw: Rating | None = None


class GridSpec(NetworkSpec):
    series: Literal["real-time", "day-ahead"] = "real-time"


class TimeSpec(Section):
    step_minutes: Annotated[Positive, Field(ge=0.01, le=1440)] = 10
    steps: Annotated[Count, Field(le=ceilings.STEPS)] | None = None
    days: Annotated[Count, Field(le=ceilings.STEPS)] | None = None
    lookahead: Annotated[Count, Field(le=ceilings.LOOKAHEAD)] = 9
    day: dt.date | None = None
    start: dt.datetime | None = None
    timezone: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._one_of("steps", "days", optional=True)
        self._one_of("day", "start", optional=True)
        if self.start and self.start.tzinfo:
            raise ValueError("write start as a local time without an offset, and set timezone")
        if self.first_moment and not 1700 < self.first_moment.year < 2250:
            raise ValueError("give a year from 1701 to 2249")
        return self

    @property
    def first_moment(self) -> dt.datetime | None:
        return dt.datetime.combine(self.day, dt.time()) if self.day else self.start


class TableSpec(Section):
    file: str | None = None
    sheet: Label | None = None
    encoding: str | None = None


class FileSpec(TableSpec):
    file: str


class TimedSpec(TableSpec):
    column: Label | None = None
    written_in: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    stamps: Literal["start", "end"] | None = None
    time_columns: list[Label] | None = None
    where: dict[str, Label] | None = None
    unit: str | None = None


class WeatherSpec(TimedSpec):
    example: Literal["greensboro", "sand-point"] | None = None
    values: list[Number] | None = None
    day: Annotated[str, BeforeValidator(str)] | None = None
    sun_column: Label | None = None
    sun_unit: str | None = None
    error_c: Annotated[NonNegative, Field(le=20)] = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._one_of("file", "example", "values")
        return self


class SwitchingSpec(Section):
    min_on_minutes: Annotated[NonNegative, Field(le=1440)] = 5
    min_off_minutes: Annotated[NonNegative, Field(le=1440)] = 5
    tick_seconds: Annotated[Number, Field(ge=1)] = 60
    tolerance: Positive = 0.01
    delay_ticks: Whole = 0
    parameter_error: Annotated[NonNegative, Field(le=0.9)] = 0.0


class SeriesSpec(TimedSpec):
    energy: bool | None = None
    values: list[NonNegative] | None = None
    scale: NonNegative = 1.0


class ForecastSpec(SeriesSpec):
    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._one_of("file", "values")
        return self


class LoadSpec(SeriesSpec):
    synthetic: bool = False
    min_mw: NonNegative | None = None
    max_mw: Positive | None = None
    mean_mw: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._one_of("file", "values", "synthetic")
        if self.min_mw is None or self.max_mw is None:
            if self.synthetic or (self.min_mw, self.max_mw, self.mean_mw) != (None, None, None):
                raise ValueError("give both min_mw and max_mw")
        elif not self.min_mw < (self.mean_mw or (self.min_mw + self.max_mw) / 2) < self.max_mw:
            raise ValueError("give min_mw below max_mw, and any mean_mw between them")
        return self


class PartLoadSpec(LoadSpec):
    name: Label | None = None
    area: Label | None = None
    buses: Annotated[list[Label], Field(min_length=1)] | None = None
    forecast: ForecastSpec | None = None

    @model_validator(mode="after")
    def _placed(self) -> Self:
        self._one_of("area", "buses")
        if self.forecast and self.max_mw:
            raise ValueError("give either a forecast, or min_mw and max_mw")
        return self


class PlantSpec(SeriesSpec):
    name: Label | None = None
    bus: Label
    capacity_mw: Positive | None = None
    file_capacity_mw: Positive | None = None
    forecast: ForecastSpec | None = None
    day_ahead: bool = False

    @model_validator(mode="after")
    def _forecast_given(self) -> Self:
        if self.day_ahead and self.forecast is None:
            raise ValueError("give the forecast that day_ahead speaks of")
        return self


class MustTakeSpec(PlantSpec):
    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._one_of("file", "values")
        if self.capacity_mw is None and self.file_capacity_mw:
            raise ValueError("give capacity_mw")
        return self


class WindSpec(PlantSpec):
    synthetic: bool = False
    sigma_mw: NonNegative | None = None
    perfect_forecast: bool = False
    mean_mw: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._one_of("file", "values", "synthetic")
        self._one_of("forecast", "perfect_forecast", optional=True)
        if self.capacity_mw is None and (self.synthetic or self.file_capacity_mw):
            raise ValueError("give capacity_mw")
        if self.mean_mw and not (self.synthetic and self.mean_mw < (self.capacity_mw or 0)):
            raise ValueError("give mean_mw only for synthetic wind, and below capacity_mw")
        return self


class SolarSpec(PlantSpec):
    tilt_deg: Annotated[NonNegative, Field(le=90)] | None = None
    azimuth_deg: Annotated[NonNegative, Field(le=360)] | None = None
    sigma_mw: NonNegative = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._one_of("file", "values", optional=True)
        if self.capacity_mw is None and (self.from_weather or self.file_capacity_mw):
            raise ValueError("give capacity_mw")
        if not self.from_weather and (self.tilt_deg, self.azimuth_deg) != (None, None):
            raise ValueError("remove tilt_deg and azimuth_deg, which a given series does not use")
        return self

    @property
    def from_weather(self) -> bool:
        return self.file is None and self.values is None


class UncertaintySpec(Section):
    sigma_mw: NonNegative | None = None
    coverage: Annotated[Positive, Field(le=1)] | None = None
    history_days: Annotated[Count, Field(le=366)] = 30
    budget: Whole | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._one_of("sigma_mw", "coverage", optional=True)
        return self


class GeneratorSpec(Section):
    name: Label | None = None
    bus: Label
    min_mw: Number = 0.0
    max_mw: Number
    cost_per_mwh: Number
    cost_per_mw2h: NonNegative = 0.0
    ramp_mw_per_step: NonNegative | None = None
    initial_mw: Number | None = None
    no_load_cost_per_h: NonNegative = 0.0
    start_cost: NonNegative = 0.0
    min_up_hours: NonNegative = 0.0
    min_down_hours: NonNegative = 0.0
    start_hours: NonNegative | None = None


class CommitmentSpec(TimedSpec):
    solve: bool = False
    gap: Annotated[NonNegative, Field(lt=1)] = 0.01
    per_model: bool = False
    quick_start: bool = True
    time_limit_s: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._one_of("file", "solve")
        if self.per_model and not self.solve:
            raise ValueError("give per_model only with solve = true, as a file is one commitment")
        if idle := sorted(self.model_fields_set & {"column", "unit"}):
            raise ValueError(f"remove {', '.join(idle)}: each generator has a column of its name")
        return self


class StorageSpec(Section):
    name: Label | None = None
    bus: Label
    power_mw: Positive
    energy_mwh: Positive
    efficiency: Annotated[Positive, Field(le=1)] = 0.85
    initial_share: Annotated[NonNegative, Field(le=1)] = 0.5


def _number_or_series(value: Any) -> Any:
    """A number, a list of one value a step, or a series. Each is checked as what it looks like."""
    if isinstance(value, list):
        return ForecastSpec(values=value)
    if isinstance(value, dict | ForecastSpec):
        return ForecastSpec.model_validate(value)
    return TypeAdapter(Annotated[NonNegative, Field(allow_inf_nan=False)]).validate_python(value)


NumberOrSeries = Annotated[float | ForecastSpec, BeforeValidator(_number_or_series)]


class ReservesSpec(Section):
    up_mw: NumberOrSeries = 0.0
    down_mw: NumberOrSeries = 0.0
    minutes: Positive = 60
    response_minutes: Positive | None = None
    shortfall_cost: Positive = 1000.0


class FeederSpec(NetworkSpec):
    load_scale: NonNegative = 1.0
    generation_scale: NumberOrSeries | None = None
    follows_load: bool = False
    ac: bool = False
    v_min_pu: Positive | None = None
    v_max_pu: Positive | None = None
    power_factor: Number | None = None

    @property
    def keeps_voltages(self) -> bool:
        return self.ac or (self.v_min_pu, self.v_max_pu) != (None, None)


class SampleSpec(Section):
    rows: Annotated[Count, Field(le=ceilings.TABLE_ROWS)]
    count: Positive = 1.0
    mode: Literal["cooling", "heating"] = "cooling"
    buses: list[Label] = [""]
    ranges: dict[str, Number | list[Number]] = {}


class FleetSpec(TableSpec):
    name: Label | None = None
    example: str | None = None
    sample: SampleSpec | None = None
    typical: dict[str, Count] | None = None
    schedules: str | FileSpec | None = None
    bus: Label | None = None
    limits: str | FileSpec | None = None
    feeder: FeederSpec | None = None
    cost_per_mwh: NonNegative = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._one_of("file", "example", "sample", "typical")
        return self


class LineSpec(Section):
    branch: str
    f_min_mw: Number | None = None
    f_max_mw: Number | None = None
    fleet: Label | None = None


class PublishedSpec(Section):
    mu: Number | None = None
    n_plus_mw: Number | None = None
    n_minus_mw: Number | None = None
    capacity_mwh: Number | None = None
    wind_utilization: Number | None = None


def _known_kind(kind: str) -> str:
    """A case file names a kind. Only an installed package can say what code that runs."""
    if kind not in KINDS and kind not in (known := known_kinds()):
        raise ValueError(f"'{kind}' is not known. {suggest(kind, known).rstrip('.')}")
    return kind


class ModelSpec(Section):
    name: Label
    kind: Annotated[str, AfterValidator(_known_kind)]
    horizon: Count = 1
    mu: Annotated[Number, Field(ge=-1, le=1)] | None = None
    method: Literal["direct", "bisection", "grid"] = "direct"
    tolerance: Annotated[NonNegative, Field(le=1)] = 0.01
    time_limit_s: Positive = 30
    criterion: Literal["n_minus", "n_plus", "capacity"] = "n_minus"
    alpha_per_h: Positive | None = None
    batteries: Annotated[Count, Field(le=ceilings.BATTERIES)] = 1
    for_weather: bool = True
    for_switching: bool = True
    lines: list[LineSpec] = []
    published: PublishedSpec | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        own_keys = KINDS[self.kind].keys if self.kind in KINDS else frozenset()
        foreign = frozenset().union(*(kind.keys for kind in KINDS.values())) - own_keys
        if idle := sorted(self.model_fields_set & foreign):
            raise ValueError(f"remove {', '.join(idle)}, which kind '{self.kind}' does not use")
        if self.method != "direct" and (
            self.horizon > ceilings.EXACT_HORIZON or not self.tolerance
        ):
            raise ValueError(
                f"give a horizon up to {ceilings.EXACT_HORIZON} and a tolerance above 0, or use "
                "method 'direct'"
            )
        return self


class DispatchSpec(Section):
    solver: str = "highs"
    shed_cost: Positive = 6000.0
    spill_cost: NonNegative = 600.0
    ramp_share_per_step: Positive | None = None
    closed_loop: bool = False
    replay_reserve: bool = True
    lazy_lines: bool = True
    n_minus_1: bool = False
    emergency_rating: Annotated[Number, Field(ge=1)] = 1.0
    window_time_limit_s: Positive | None = None
    neutral: bool = False
    equivalent_hours: Positive | None = None


class ScaleSpec(Section):
    fleets: Positive = 1.0
    bands: Positive = 1.0
    ratings: Positive = 1.0  # of the network that is dispatched
    fleet_lines: Positive = 1.0  # limits files, feeders and models' lines
    lines: Positive = 1.0  # both of those


class Case(Section):
    """A validated case, with its paths made absolute. Make one with `load_case`.

    Examples
    --------
    >>> from esbm_dispatch import load_case
    >>> load_case("letter").time.lookahead
    9
    """

    format: int = FORMAT
    base: str | None = None
    name: Label
    notes: list[str] = []
    seed: Whole = 0
    network: GridSpec
    time: TimeSpec = TimeSpec()
    generators: list[GeneratorSpec] = []
    commitment: CommitmentSpec | None = None
    load: LoadSpec | None = None
    loads: list[PartLoadSpec] = []
    wind: list[WindSpec] = []
    solar: list[SolarSpec] = []
    must_take: list[MustTakeSpec] = []
    weather: WeatherSpec | None = None
    switching: SwitchingSpec | None = None
    uncertainty: UncertaintySpec = UncertaintySpec()
    reserves: ReservesSpec | None = None
    storage: list[StorageSpec] = []
    fleets: list[FleetSpec] = []
    models: list[ModelSpec] = []
    dispatch: DispatchSpec = DispatchSpec()
    scale: ScaleSpec = ScaleSpec()
    fleet_line: LineSpec | None = None  # as a model's `lines`, for every model
    source: str = "the case"  # where it was read from, for messages; not a key of the file

    def __repr__(self) -> str:
        return f"Case '{self.name}'"

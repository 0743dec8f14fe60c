"""A case's period, and its load and wind over that period."""

from __future__ import annotations

import datetime as dt
import zlib
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from esbm_grid import InputError, read_weather
from esbm_grid.base import ceilings
from esbm_grid.base.arrays import Floats
from esbm_grid.base.errors import require_count, warn
from esbm_grid.io import units
from esbm_grid.io.files import sha256_of
from esbm_grid.io.series import SeriesFile, open_timed, series_of
from esbm_grid.io.tables import Table
from esbm_grid.io.timeseries.axis import Times
from esbm_grid.model.study_period import study_period
from esbm_grid.model.timeline import Timeline, timeline_of

from ..engine.system import Load, Reserves, WindFarm
from ..engine.uncertainty import estimate_sigma
from .remembered import once_for, remembered
from .schema import (
    Case,
    LoadSpec,
    MustTakeSpec,
    PartLoadSpec,
    PlantSpec,
    ReservesSpec,
    SeriesSpec,
    SolarSpec,
    TimedSpec,
    WeatherSpec,
    WindSpec,
)
from .solar import pv_output
from .synthetic import load_shape, stretched, wind_shape

_READING = {
    "column",
    "written_in",
    "date_order",
    "stamps",
    "encoding",
    "sheet",
    "time_columns",
    "where",
}
_OWN_CONSUMPTION = 0.02  # share of a plant's largest output that its meter may show below zero


def timed_table(
    spec: TimedSpec, timezone: str | None, columns: Sequence[str]
) -> tuple[Table, Times | None]:
    """A file's table, which is read once however many of its columns are used."""
    file = str(spec.file)
    options = spec.model_dump(include=_READING - {"column"})
    key = ["table", file, sha256_of(file), timezone, options, bool(columns)]
    read = partial(open_timed, file, columns, timezone=timezone, **options)
    table, times = once_for(key, read)
    # The header was looked for by other columns, which may have led to another row.
    is_found = all(table.find(column) is not None for column in columns)
    return (table, times) if is_found else once_for([*key, columns], read)


def series_file(spec: SeriesSpec, timezone: str | None) -> SeriesFile:
    table, times = timed_table(spec, timezone, [spec.column] if spec.column else [])
    energy = spec.energy
    if energy is None and (unit := units.stated(units.power_unit, "unit", spec.unit)):
        energy = unit.per_interval
    return series_of(table, spec.column, times, energy)


def series_specs(case: Case) -> list[SeriesSpec]:
    forecast: list[PartLoadSpec | PlantSpec] = [
        *case.loads,
        *case.wind,
        *case.solar,
        *case.must_take,
    ]
    specs = [case.load, *forecast, *(each.forecast for each in forecast)]
    required = [case.reserves.up_mw, case.reserves.down_mw] if case.reserves else []
    generation = [fleet.feeder.generation_scale for fleet in case.fleets if fleet.feeder]
    return [spec for spec in (*specs, *required, *generation) if isinstance(spec, SeriesSpec)]


def seeded(case: Case, purpose: str, day: dt.datetime | None = None) -> np.random.Generator:
    """A stream of its own for each purpose, so that adding a farm changes nothing else."""
    return np.random.default_rng(
        [case.seed, zlib.crc32(purpose.encode()), day.toordinal() if day else 0]
    )


def _unlinked(in_utc: str, local: str) -> str:
    return (
        f"{in_utc} is in UTC and {local} in local time, with no zone to link them. "
        "Set time.timezone."
    )


class Period:
    """The steps of a study. By default one day, from the start of its first dated file."""

    def __init__(self, case: Case, files: list[SeriesFile]) -> None:
        self._case = case
        time = case.time
        self.step_minutes = time.step_minutes
        self.timezone = time.timezone
        self._files = files
        self._timeline: Timeline | None = None
        self._leader = ""
        sources = {file.table.name: partial(self._steps_of, file) for file in files if file.times}
        if chosen := study_period(sources, day_is_named=time.first_moment is not None):
            self._leader, self._timeline = chosen
            self.start = time.first_moment or self._timeline.clock[0].to_pydatetime()
            self.steps = len(self._timeline)
        else:
            self.start = time.first_moment
            self.steps = self._count(None, self.start)
        instants = {file.table.name: file.utc_of(self.start_in(file)) for file in files}
        if len(set(instants.values()) - {None}) > 1:
            raise InputError(
                f"{' and '.join(instants)} are written in different time zones. Set time.timezone."
            )

    def _count(self, file: SeriesFile | None, start: dt.datetime | None) -> int:
        """The steps that the case asks for. A day on which a `file`'s clocks change is not 24 h."""
        time = self._case.time
        length = dt.timedelta(days=time.days or 1)
        steps = int(round(length / dt.timedelta(minutes=self.step_minutes), 6))
        if time.steps:
            steps = time.steps
        elif file and start:
            steps = file.steps_between(start, start + length, self.step_minutes)
        if not (time.steps or time.days or time.first_moment):
            given = [len(spec.values) for spec in series_specs(self._case) if spec.values]
            given += [each.steps_between(None, None, self.step_minutes) for each in self._files]
            steps = min(steps, max(given, default=steps))
        require_count(f"{self._case.source}: the number of steps", steps, ceilings.STEPS)
        return steps

    def _steps_of(self, file: SeriesFile, period: Timeline | None) -> Timeline | None:
        """A dated file as a source of the study's period."""
        assert file.times is not None
        if period is not None:
            return file.timeline(self._start_of(period, file), len(period), self.step_minutes)
        self._leader = file.table.name
        if (start := self._case.time.first_moment) is None:
            file.require_readable(None, file.times.clock[0])
            start = file.times.clock[0].to_pydatetime()
        return file.timeline(start, self._count(file, start), self.step_minutes)

    def _start_of(self, period: Timeline, file: SeriesFile) -> dt.datetime:
        """An instant if both know their zone, and else a time on the clock."""
        assert file.times is not None
        first = period.clock[0]
        if period.utc is not None and file.times.zoned:
            first = period.utc[0].tz_localize("UTC")
        elif not period.local:
            raise InputError(_unlinked(self._leader, file.table.name))
        elif not file.times.local:
            raise InputError(_unlinked(file.table.name, self._leader))
        start: dt.datetime = first.to_pydatetime()
        return start

    def start_in(self, file: SeriesFile) -> dt.datetime | None:
        """Where the period begins in a file."""
        if self._timeline is None or file.times is None:
            return self.start
        return self._start_of(self._timeline, file)

    def clock(self) -> list[str] | None:
        """The local time at which each step begins, if the study has a date."""
        if self._timeline is not None:
            return list(self._timeline.clock.astype(str))
        step = dt.timedelta(minutes=self.step_minutes)
        return [str(self.start + at * step) for at in range(self.steps)] if self.start else None

    def _forecast(self, spec: PartLoadSpec | PlantSpec, key: str, *span: int) -> Floats:
        """It is scaled as the series that it is the forecast of."""
        assert spec.forecast is not None
        is_scaled = spec.scale != 1 or bool(getattr(spec, "file_capacity_mw", None))
        return spec.scale * self._given(
            spec.forecast, f"{key}.forecast", *span, is_scaled=is_scaled
        )

    def _given(
        self,
        spec: SeriesSpec,
        key: str,
        steps: int | None = None,
        skip: int = 0,
        *,
        is_scaled: bool = False,
    ) -> Floats:
        """A series from a file or from the case itself, in MW and scaled."""
        if spec.values is not None:
            if len(spec.values) < self.steps:
                raise InputError(
                    f"{self._case.source}, {key}.values: {len(spec.values)} values for "
                    f"{self.steps} steps. Give one a step."
                )
            return spec.scale * np.array(spec.values[: self.steps])
        file = series_file(spec, self._case.time.timezone)
        title = file.table.title(file.column)
        resized = any(getattr(spec, name, None) for name in ("max_mw", "file_capacity_mw"))
        stated = units.stated(units.power_unit, f"{key}.unit", spec.unit)
        named = units.power_unit(title)
        scale = spec.scale * (stated.factor if stated else 1.0)
        if named and named.factor != 1 and not (stated or resized):
            # A case that scales such a column, or its plant, is taken to convert it by that.
            if not (is_scaled or spec.scale != 1):
                scale = named.factor
            elif spec.scale not in (1, named.factor):
                warn(
                    f"{file.table.name}, column '{title}': is not in MW, and {key}.scale is taken "
                    f'to convert it. To scale it after converting, set {key}.unit = "{named.name}".'
                )
        noise = _OWN_CONSUMPTION if key.startswith(("wind", "solar", "must_take")) else 0.0
        return scale * file.values(
            self.start_in(file), steps or self.steps, self.step_minutes, skip, 0, noise
        )

    def number_or_series(self, given: float | SeriesSpec, key: str) -> Floats | float:
        return self._given(given, key) if isinstance(given, SeriesSpec) else given

    def reserves(self, spec: ReservesSpec) -> Reserves:
        up_mw = self.number_or_series(spec.up_mw, "reserves.up_mw")
        down_mw = self.number_or_series(spec.down_mw, "reserves.down_mw")
        return Reserves(up_mw, down_mw, spec.minutes, spec.response_minutes, spec.shortfall_cost)

    def weather(self, spec: WeatherSpec) -> pd.DataFrame:
        """The weather of the period: on its own `day`, at the study's time of day."""
        start = self.start or dt.datetime(2001, 1, 1)
        if spec.values is not None:
            starts = pd.date_range(
                start, periods=len(spec.values), freq=pd.Timedelta(minutes=self.step_minutes)
            )
            table = pd.DataFrame({"temperature_c": spec.values}, index=starts)
            return read_weather(table, self.step_minutes, steps=self.steps, unit=spec.unit or "C")
        day = spec.day or (self.start and f"{self.start:%Y-%m-%d}")
        if day and len(day) <= 10 and start.time() != dt.time():
            day = f"{day} {start:%H:%M}"

        # Series that know their instants find the weather by those.
        times = self._timeline
        period: dict[str, object] = {"day": day, "steps": self.steps}
        if times and times.utc is not None:
            period = {"day": day if spec.day else None, "times": times.index()}
        source = str(spec.file or spec.example)
        options = spec.model_dump(include=_READING | {"unit", "sun_column", "sun_unit"})
        frame: pd.DataFrame = remembered(
            read_weather, source, spec.file is not None, times and times.zone(),
            step_minutes=self.step_minutes, timezone=self._case.time.timezone, **period, **options,
        )  # fmt: skip
        self._require_link(source, timeline_of(frame), times)
        return frame

    def _require_link(self, source: str, weather: Timeline | None, series: Timeline | None) -> None:
        if weather is None or weather.local or (series and series.utc is not None):
            return
        if series is not None:
            raise InputError(_unlinked(source, self._leader))
        if any(load and load.synthetic for load in (self._case.load, *self._case.loads)):
            raise InputError(_unlinked(source, "the synthetic load"))

    def solar(
        self, spec: SolarSpec, number: int, name: str, bus: int, weather: pd.DataFrame | None
    ) -> WindFarm:
        """The sun's course is known, so without a forecast the plant's own series serves."""
        key = f"solar.{number}"
        resize = 1.0
        if spec.from_weather:
            if weather is None or "ghi_w_m2" not in weather:
                raise InputError(
                    f"{self._case.source}, {key}: give it a file or values, or give the case "
                    "[weather] with irradiance."
                )
            assert spec.capacity_mw is not None
            shape = pv_output(weather, self.step_minutes, spec.tilt_deg, spec.azimuth_deg)
            available = spec.scale * spec.capacity_mw * shape
        else:
            resize = self._resize(spec)
            available = self._within_capacity(resize * self._given(spec, key), spec, key)
        forecast = available
        if spec.forecast is not None:
            forecast = resize * self._forecast(spec, key)
        return WindFarm(name, bus, available, spec.sigma_mw, forecast, True, False, spec.day_ahead)

    def must_take(self, spec: MustTakeSpec, number: int, name: str, bus: int) -> WindFarm:
        """Without a forecast, its series is known."""
        key = f"must_take.{number}"
        resize = self._resize(spec)
        available = self._within_capacity(resize * self._given(spec, key), spec, key)
        forecast = available
        if spec.forecast is not None:
            forecast = resize * self._forecast(spec, key)
        return WindFarm(name, bus, available, 0.0, forecast, False, True, spec.day_ahead)

    @staticmethod
    def _resize(spec: PlantSpec) -> float:
        return (
            spec.capacity_mw / spec.file_capacity_mw
            if spec.capacity_mw and spec.file_capacity_mw
            else 1
        )

    def _within_capacity(self, available: Floats, spec: PlantSpec, key: str) -> Floats:
        if spec.capacity_mw and available.max() > 1.001 * spec.scale * spec.capacity_mw:
            raise InputError(
                f"{self._case.source}, {key}: the series reaches {available.max():.6g} MW, above "
                f"capacity_mw = {spec.capacity_mw:g}. Give file_capacity_mw to scale it."
            )
        return available

    def part_load(self, spec: PartLoadSpec, number: int, name: str, buses: list[int]) -> Load:
        key = f"loads.{number}"
        forecast = None
        if spec.forecast is not None:
            forecast = self._forecast(spec, key)
        return Load(name, buses, self.load_mw(spec, key), forecast)

    def load_mw(self, spec: LoadSpec, key: str = "load") -> Floats:
        step_h = self.step_minutes / 60
        if spec.synthetic:
            # Whole days are made and stretched, so that a short period is the start of a real day.
            steps = max(self.steps, round(24 / step_h), 3)
            first = self.start.hour + self.start.minute / 60 if self.start else 0
            rng = seeded(self._case, key, self.start)
            values = load_shape(rng, first + step_h * np.arange(steps, dtype=float), step_h)
        else:
            values = self._given(spec, key)
        if spec.min_mw is not None and spec.max_mw is not None:
            values = spec.scale * stretched(values, spec.min_mw, spec.max_mw, spec.mean_mw)
        return values[: self.steps]

    def farm(self, spec: WindSpec, number: int, name: str, bus: int) -> WindFarm:
        key = f"wind.{number}"
        step_h = self.step_minutes / 60
        resize = self._resize(spec)
        if spec.synthetic and spec.capacity_mw:
            steps = max(self.steps, round(24 / step_h), 2)
            shape = wind_shape(seeded(self._case, key, self.start), steps, step_h)
            shape = stretched(shape, 0, spec.capacity_mw, spec.mean_mw)
            available = spec.scale * shape[: self.steps]
        else:
            available = self._within_capacity(resize * self._given(spec, key), spec, key)
        forecast = available if spec.perfect_forecast else None
        if spec.forecast is not None:
            forecast = resize * self._forecast(spec, key)
        sigma = spec.sigma_mw
        if sigma is None and (coverage := self._case.uncertainty.coverage):
            sigma = resize * self._sigma_from_history(spec, key, coverage)
        if sigma is None:
            sigma = self._case.uncertainty.sigma_mw or 0.0
        return WindFarm(name, bus, available, sigma, forecast, day_ahead=spec.day_ahead)

    def _sigma_from_history(self, spec: WindSpec, key: str, coverage: float) -> float:
        case = self._case
        sources = [spec, *filter(None, [spec.forecast])]
        if spec.perfect_forecast:
            return 0.0
        if any(source.file is None for source in sources):
            raise InputError(
                f"{case.source}, {key}: uncertainty.coverage needs history, so the wind and its "
                "forecast must come from files. Otherwise give the farm a sigma_mw."
            )
        files = [series_file(source, case.time.timezone) for source in sources]
        steps = min(file.steps_before(self.start_in(file), self.step_minutes) for file in files)
        steps = min(steps, round(case.uncertainty.history_days * 1440 / self.step_minutes))
        actual = self._given(spec, key, steps, -steps) if steps else np.zeros(0)
        forecast = self._forecast(spec, key, steps, -steps) if steps and spec.forecast else None
        try:
            return estimate_sigma(actual, forecast, case.time.lookahead, coverage)
        except InputError as error:
            raise InputError(f"{spec.file}: {error}") from None

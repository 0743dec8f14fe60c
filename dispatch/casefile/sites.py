"""A case's networks, and its fleets placed on the dispatch's buses with their line limits."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from esbm_grid import (
    Fleet,
    InputError,
    LineLimits,
    Network,
    example_fleet,
    load_network,
    read_fleet,
    read_limits,
    read_schedules,
    sample_fleet,
    typical_fleet,
)
from esbm_grid.base.arrays import Floats
from esbm_grid.base.errors import listing, require_choice
from esbm_grid.model.fleet_checks import report_weather_oddities
from esbm_grid.model.forecast import Forecast
from esbm_grid.model.limits import join_limits
from esbm_grid.model.thermostats import baseline_by_bus
from esbm_grid.model.weather import Weather

from .feeders import Feeder
from .kinds import KINDS
from .profiles import Period, seeded
from .remembered import remembered
from .schema import Case, FeederSpec, FileSpec, FleetSpec, ModelSpec, NetworkSpec


@dataclass(frozen=True, eq=False)
class Site:
    """Devices that the dispatch sees at one bus (a position), their limits and their weather."""

    name: str
    bus: int
    fleet: Fleet
    limits: LineLimits | None = None
    weather: Weather | None = None
    feeder: Feeder | None = None
    cost_per_mwh: float = 0.0

    @property
    def forecast(self) -> Forecast:
        return Forecast(self.weather)

    @cached_property
    def steady(self) -> Fleet:
        """The fleet that batteries without weather are built for: at the mean conditions."""
        return self.forecast.averaged(self.fleet)

    @property
    def steady_limits(self) -> LineLimits | None:
        return self.limits.around(self.steady) if self.limits and self.weather else self.limits

    @cached_property
    def baseline_mw(self) -> Floats:
        """One value a step under weather, or else a single one."""
        return np.asarray(self.forecast.baseline_by_bus(self.fleet).sum(axis=1))

    def fingerprint(self) -> str:
        """Of all that its batteries depend on."""
        digest = hashlib.sha256(self.fleet.fingerprint().encode())
        if (limits := self.limits) is not None:
            digest.update(repr((limits.lines, limits.buses, limits.f_max_mw.shape)).encode())
            for values in (limits.factors, limits.f_min_mw, limits.f_max_mw):
                digest.update(values.tobytes())
        if (weather := self.weather) is not None:
            digest.update(
                weather.to_frame().reset_index().to_csv().encode() + weather.hour.tobytes()
            )
        return digest.hexdigest()

    def follows_weather(self, model: ModelSpec) -> bool:
        """Whether `model` builds batteries that change with this site's weather."""
        may_follow = model.kind in ("causal", "yardstick") or model.kind not in KINDS
        return bool(self.weather and may_follow and model.for_weather)


def network_of(spec: NetworkSpec, case: Case, given: Network | None = None) -> Network:
    network = given or remembered(load_network, spec.source, Path(spec.source).exists())
    network = network.rated(spec.rating_mw, spec.default_rating_mw)
    own_scale = case.scale.fleet_lines if isinstance(spec, FeederSpec) else case.scale.ratings
    return replace(network, rating_mw=network.rating_mw * case.scale.lines * own_scale)


def feeder_of(
    spec: FeederSpec,
    case: Case,
    load_mw: Floats | None,
    weather: Weather | None = None,
    period: Period | None = None,
) -> Feeder:
    shape = load_mw / (load_mw.max() or 1.0) if spec.follows_load and load_mw is not None else 1.0
    power_factor = Feeder.power_factor if spec.power_factor is None else spec.power_factor
    network = network_of(spec, case)
    band = (spec.v_min_pu, spec.v_max_pu)
    generation = None
    if period is not None and spec.generation_scale is not None:
        generation = period.number_or_series(spec.generation_scale, "feeder.generation_scale")
    sun = None if weather is None else weather.ghi_w_m2
    return Feeder(network, *band, power_factor, spec.load_scale * shape, generation, sun)


def fleet_of(
    spec: FleetSpec,
    number: int,
    case: Case,
    weather: Weather | None = None,
    load_mw: Floats | None = None,
    period: Period | None = None,
) -> tuple[Fleet, LineLimits | None]:
    """A fleet and its own limits: those of its limits file and of its feeder."""
    seed = int(seeded(case, f"fleets.{number}").integers(2**32))
    if spec.sample is not None:
        fleet = sample_fleet(**spec.sample.model_dump(), seed=seed)
    elif spec.typical is not None:
        fleet = typical_fleet(spec.typical, seed=seed)
    elif spec.file is not None:
        schedules = spec.schedules and read_schedules(**_table(spec.schedules, spec))
        fleet = read_fleet(
            spec.file, encoding=spec.encoding, sheet=spec.sheet, schedules=schedules or None
        )
    else:
        fleet = example_fleet(str(spec.example))
    fleet = _with_bands_scaled(fleet.scaled(case.scale.fleets), case.scale.bands)
    parts = []
    baseline_by_bus(fleet, weather and weather.first(1))  # a row may lack its ambient temperature
    if weather is not None:
        report_weather_oddities(fleet, weather.ghi_w_m2 is not None)
    if spec.limits is not None:
        parts.append(_scaled(read_limits(**_table(spec.limits, spec)), case))
    if spec.feeder is not None:
        feeder = feeder_of(spec.feeder, case, load_mw, weather, period)
        if fleet.buses == ("",):
            fleet = feeder.network.spread(fleet)
        if spec.feeder.keeps_voltages:
            parts.append(feeder.limits(fleet))
        else:
            parts.append(feeder.network.feeder_limits(fleet, **feeder.background))
    if (limits := join_limits(parts, fleet.buses)) is not None:
        limits.factors_at(fleet.buses)
        if weather is None:
            (limits := limits.tightest()).room_mw(fleet)
    return fleet, limits


def _with_bands_scaled(fleet: Fleet, factor: float) -> Fleet:
    """In every hour, so a schedule's changes of the band are scaled too."""
    if factor == 1:
        return fleet
    schedules = {
        name: replace(each, band_change_c=tuple(factor * np.array(each.band_change_c)))
        for name, each in fleet.schedules.items()
    }
    return replace(fleet, half_band_c=factor * fleet.half_band_c, schedules=schedules)


def _table(file: str | FileSpec, fleet: FleetSpec) -> dict[str, Any]:
    """A reader's arguments for a file that is named alone, or in a table with its options."""
    spec = FileSpec(file=file) if isinstance(file, str) else file
    return {"source": spec.file, "sheet": spec.sheet, "encoding": spec.encoding or fleet.encoding}


def _scaled(limits: LineLimits, case: Case) -> LineLimits:
    scale = case.scale.lines * case.scale.fleet_lines
    return replace(limits, f_min_mw=limits.f_min_mw * scale, f_max_mw=limits.f_max_mw * scale)


def placed(
    name: str, bus: str | None, fleet: Fleet, limits: LineLimits | None, network: Network
) -> list[Site]:
    """One site at `bus`, or without it one for each bus that the fleet's table names."""
    if bus is not None:
        return [Site(name, network.bus(bus), fleet, limits)]
    if fleet.buses == ("",):
        raise InputError("the fleet's table has no bus column, so give the fleet a bus.")
    if len(fleet.buses) == 1:
        return [Site(name, network.bus(fleet.buses[0]), fleet, limits)]
    if limits is not None:
        raise InputError(
            "limits join the fleet's buses into one battery; give the bus that feeds it."
        )
    return [
        Site(f"{name}@{label}", network.bus(label), fleet.select(fleet.bus_index == at))
        for at, label in enumerate(fleet.buses)
    ]


def under_model(sites: list[Site], model: ModelSpec, network: Network, case: Case) -> list[Site]:
    """The flexible sites, with the limits on branches of the main network that a model has."""
    limited = {
        site.name: site
        for site in sites
        if site.follows_weather(model) or site.steady.flexible.any()
    }
    for line in filter(None, [*model.lines, case.fleet_line]):
        if line.fleet is None and len(limited) != 1:
            raise InputError(f"say which fleet branch '{line.branch}' limits: {listing(limited)}.")
        name = line.fleet or next(iter(limited))
        require_choice("fleet", name, limited)
        site = limited[name]
        low = -math.inf if line.f_min_mw is None else line.f_min_mw
        high = math.inf if line.f_max_mw is None else line.f_max_mw
        share = network.share_limits([network.buses[site.bus]], {line.branch: (low, high)})
        buses = site.fleet.buses  # whatever its table calls them, all hang from the site's bus
        factors = share.factors.repeat(len(buses), axis=1)
        share = _scaled(replace(share, buses=buses, factors=factors), case)
        if site.weather is None:
            share.room_mw(site.fleet)
        limited[name] = replace(
            site, limits=join_limits([*filter(None, [site.limits]), share], buses)
        )
    return list(limited.values())

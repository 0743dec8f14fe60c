"""From solved models to the summary and the time series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from esbm_grid import Battery
from esbm_grid.base.renamed import earlier_keywords
from esbm_grid.model.battery import battery_arrays

from ..casefile.assembly import Study
from ..casefile.reading import portable
from ..casefile.schema import ModelSpec
from ..casefile.sites import Site
from ..engine.audit import Audit
from ..engine.system import Schedule, System, all_batteries
from ..output.provenance import digest, versions
from ..output.results import FORMAT, Results
from ..output.tables import Regions
from .causes import shed_cause, spill_cause
from .replay import Replay
from .site_batteries import SiteBatteries

_DECIMALS = 9  # replayed figures are rounded here, so that rounding noise reads as 0
_WATCHED_SITES = 3
_DRAWN_ROWS = 48  # up to which a fleet's region is exact, and quick to draw
_LEAST_SAVING = 0.5  # $; less is shown as none


@earlier_keywords(offers="fleets")
@dataclass(frozen=True, eq=False)
class ModelRun:
    model: ModelSpec
    fleets: Sequence[SiteBatteries]
    schedule: Schedule
    audit: Audit
    replay: Replay
    #: If asked for: the hours of the equivalent storage, and its MWh.
    equivalent: tuple[float, float | None] | None = None

    @property
    def offers(self) -> Sequence[SiteBatteries]:
        """`fleets`, by their name in earlier releases."""
        return self.fleets


def results_of(study: Study, runs: Sequence[ModelRun]) -> Results:
    system = study.system
    settings = portable(study.case)
    models = [_model_summary(run) for run in runs]
    _add_shares(models)
    _add_drift_shares(models)
    buses = system.network.buses
    summary = {
        "format": FORMAT,
        "case": study.case.name,
        "notes": study.case.notes,
        "warnings": list(study.warnings),
        "seed": study.case.seed,
        "steps": system.steps,
        "step_minutes": system.step_minutes,
        "closed_loop": study.case.dispatch.closed_loop,
        "neutral": system.neutral,
        **_outages(system),
        **({"per_model": study.case.commitment.per_model} if study.case.commitment else {}),
        "models": models,
        "fleets": [
            {
                "name": site.name,
                "bus": buses[site.bus],
                **site.steady.census(),
                "baseline_mw": float(site.baseline_mw.mean()),
                "sha256": site.fleet.fingerprint(),
            }
            for site in study.sites
        ],
        "wind": [
            {"name": f.name, "bus": buses[f.bus], "sigma_mw": f.sigma_mw}
            for f in system.farms
            if not (f.solar or f.must_take)
        ],
        "solar": [
            {"name": f.name, "bus": buses[f.bus], "sigma_mw": f.sigma_mw}
            for f in system.farms
            if f.solar and not f.must_take
        ],
        "weather": study.weather
        and {
            "least_c": float(study.weather.temperature_c.min()),
            "mean_c": float(study.weather.temperature_c.mean()),
            "most_c": float(study.weather.temperature_c.max()),
        },
        "settings": settings,
        "inputs": {"settings": digest(settings), **study.hashes},
        "versions": versions(),
    }
    return Results(
        summary,
        {run.model.name: _timeseries(run, study) for run in runs},
        {run.model.name: _temperatures(run) for run in runs if run.fleets},
        {run.model.name: _saved(run) for run in runs},
        {run.model.name: run.schedule for run in runs},
        _regions(runs),
    )


def _regions(runs: Sequence[ModelRun]) -> Regions | None:
    """For the letter's ESBMs of one small fleet: the first model under each set of limits."""
    by_lines: dict[str, ModelRun] = {}
    for run in runs:
        is_plain = not run.model.model_fields_set & {"criterion", "alpha_per_h", "mu"}
        if run.model.kind == "esbm" and is_plain and len(run.fleets) == 1:
            by_lines.setdefault(repr(run.model.lines), run)
    sites = {run.model.name: run.fleets[0].site for run in by_lines.values()}
    first = next(iter(sites.values()), None)
    if first is None or first.weather or len(first.fleet) > _DRAWN_ROWS:
        return None
    return Regions(first.fleet, {name: site.limits for name, site in sites.items()})


def _outages(system: System) -> dict[str, Any]:
    if not system.n_minus_1:
        return {}
    splits = np.isnan(np.diag(system.network.outage_factors))
    return {"outages_not_covered": np.array(system.network.branches)[splits].tolist()}


def _commitment_gap(system: System) -> dict[str, float]:
    gap = system.commitment and system.commitment.gap_cost
    return {} if gap is None else {"commitment_gap": _tidy(gap)}


def _saved(run: ModelRun) -> list[Any]:
    lists = [o.saved if isinstance(o.saved, list) else [o.saved] for o in run.fleets]
    return [item for items in lists for item in items if item is not None]


def _earnings(run: ModelRun) -> dict[str, Any]:
    """At the nodal prices, for the power that the devices really delivered."""
    by_fleet = {}
    for each in run.replay.sites:
        earned = run.schedule.earnings_of(each.site.bus, each.delivered_mw)
        if earned is not None:
            by_fleet[each.site.name] = round(earned, 4) + 0.0
    return {"earnings": sum(by_fleet.values()) if by_fleet else None, "fleet_earnings": by_fleet}


def _drift(run: ModelRun) -> dict[str, Any]:
    """What the devices really used beyond their thermostats, and how much warmer that left them."""
    sites = run.replay.sites
    step_h = run.schedule.system.step_h
    energy = {each.site.name: _tidy(each.delivered_mw.sum() * step_h) for each in sites}
    warming = {each.site.name: _tidy(each.warming_c.mean()) for each in sites}
    devices = [each.site.fleet.count.sum() for each in sites]
    mean_c = np.average(list(warming.values()), weights=devices) if sites else 0.0
    return {
        "energy_change_mwh": _tidy(sum(energy.values())),
        "temperature_change_c": _tidy(mean_c),
        "fleet_energy_change_mwh": energy,
        "fleet_temperature_change_c": warming,
    }


def _held_reserve(run: ModelRun) -> dict[str, Any]:
    """A fleet earns only for the reserve that would have come."""
    schedule = run.schedule
    step_h = schedule.system.step_h
    sites = run.replay.sites
    up_mwh, down_mwh = sum((each.held_mw.sum(axis=0) * step_h for each in sites), np.zeros(2))
    held = {
        "reserve_up_mwh": _tidy(up_mwh),
        "reserve_down_mwh": _tidy(down_mwh),
        "reserve_undelivered_mwh": round(sum(s.not_come_mw.sum() for s in sites) * step_h, 6) + 0.0,
    }
    if schedule.reserve is None:
        return held
    by_fleet = {}
    for each in sites:
        earned = schedule.reserve_earnings_of(each.held_mw - each.not_come_mw)
        if earned is not None:
            by_fleet[each.site.name] = round(earned, 4) + 0.0
    required_mwh = schedule.system.reserve_mw.sum() * step_h
    paid = schedule.reserve_earnings_of(schedule.system.reserve_mw)
    return held | {
        "reserve_shortfall_mwh": _tidy(schedule.reserve_shortfall_mwh),
        "reserve_price_per_mwh": None if paid is None else _tidy(paid / required_mwh),
        "reserve_earnings": sum(by_fleet.values()) if by_fleet else None,
        "fleet_reserve_earnings": by_fleet,
    }


def _equivalent(run: ModelRun) -> dict[str, float | None]:
    names = ("equivalent_hours", "equivalent_storage_mwh")
    return {} if run.equivalent is None else dict(zip(names, run.equivalent, strict=True))


def _add_drift_shares(models: list[dict[str, Any]]) -> None:
    """The part of each saving against `none` that is only energy which the fleets did not use."""
    without = next((model["cost"] for model in models if model["kind"] == "none"), None)
    for model in models if without is not None else ():
        saving = without - model["cost"]
        if model["net_cost"] is not None and saving >= _LEAST_SAVING:
            model["drift_share"] = _tidy(max(model["net_cost"] - model["cost"], 0) / saving)


def _tidy(value: Any) -> float:
    return round(float(value), _DECIMALS) + 0.0


def _model_summary(run: ModelRun) -> dict[str, Any]:
    """Battery fields are sums over the model's batteries, and α their capacity-weighted mean.

    For batteries that follow the weather they are means over the period.
    """
    schedule = run.schedule
    sites = run.replay.sites
    step_h = run.schedule.system.step_h
    units = all_batteries(schedule.storages)
    up, down, capacity = np.reshape([unit.means() for unit in units], (-1, 3)).T
    steady = [unit for unit in units if isinstance(unit, Battery)]
    lone = steady[0] if len(steady) == 1 else None
    alpha = battery_arrays(steady)[3]
    description = run.fleets[0].description if run.fleets else ""
    listed = [] if run.model.kind == "yardstick" else run.fleets
    return {
        "name": run.model.name,
        "kind": run.model.kind,
        "mu": lone and lone.mu,
        "mu_upper": lone and lone.mu_upper,
        "horizon": units[0].certificate.horizon if units else None,
        "n_plus_mw": float(up.sum()),
        "n_minus_mw": float(down.sum()),
        "capacity_mwh": float(capacity.sum()),
        "alpha_per_h": float(alpha @ capacity / capacity.sum())
        if steady and capacity.any()
        else None,
        "wind_utilization": schedule.wind_utilization,
        "net_wind_utilization": _net_wind_utilization(schedule),
        "solar_utilization": schedule.solar_utilization,
        "cost": schedule.cost,
        "net_cost": schedule.net_cost,
        "start_cost": schedule.start_cost,
        **_commitment_gap(schedule.system),
        "drift_share": None,
        **_drift(run),
        **_earnings(run),
        **_held_reserve(run),
        **_equivalent(run),
        "shed_mwh": _tidy(schedule.shed_mwh),
        "spill_mwh": _tidy(schedule.spill_mwh),
        "shed_cause": shed_cause(schedule),
        "spill_cause": spill_cause(schedule),
        "steps_planning_to_shed": int((schedule.planned_shed_mw.round(6) > 0).sum()),
        "instructed_mwh": _tidy(np.abs(schedule.instructed_mw.sum(axis=1)).sum() * step_h),
        "undelivered_mwh": _tidy(run.replay.total("undelivered_mw").sum() * step_h),
        **_reserve(run),
        **_switched(run),
        "comfort_margin_c": None
        if run.replay.switched
        else min((_tidy(site.margin_c.min()) for site in sites), default=None),
        "fleet_overload_mw": max((_tidy(site.overload_mw.max()) for site in sites), default=0.0),
        "share_captured": None,
        "certificate": _certificate(run),
        **({"description": description} if description else {}),
        "batteries": [{"fleet": o.site.name, **b.to_dict()} for o in listed for b in o.batteries],
        "audit": {"passed": run.audit.passed, "worst": run.audit.worst},
        "published": run.model.published and run.model.published.model_dump(exclude_none=True),
    }


def _net_wind_utilization(schedule: Schedule) -> float | None:
    """η_w without the energy that the fleets consume beyond their baseline."""
    if (gross := schedule.wind_utilization) is None:
        return None
    system = schedule.system
    # Energy that they borrow is no wind, so it adds nothing.
    extra = max(float(schedule.battery_mw.sum()), 0.0)
    available = float(system.wind_mw[:, system.wind].sum())
    return max(gross - extra / available, 0.0)


def _reserve(run: ModelRun) -> dict[str, float | None]:
    """Of the windows' worst-case plans: the share that would not have come, and the worst one's."""
    planned = run.replay.reserve_mw.sum()
    missing = run.replay.reserve_missing_mw
    if not planned:
        return dict.fromkeys(("reserve_missing_share", "reserve_missing_mwh"))
    return {
        "reserve_missing_share": round(float(missing.sum() / planned), 6),
        "reserve_missing_mwh": round(float(missing.max()) * run.schedule.system.step_h, 6),
    }


def _switched(run: ModelRun) -> dict[str, float]:
    """Comfort and wear for each device and day, beside the same devices under their thermostats."""
    if not (sites := run.replay.switched):
        return {}
    sizes = [len(site.devices.rows) for site in sites]
    figures = {
        prefix + name: _tidy(
            np.average([getattr(getattr(s, part), name) for s in sites], weights=sizes)
        )
        for prefix, part in (("", "devices"), ("thermostat_", "twin"))
        for name in ("outside_band_ch", "starts_a_day")
    }
    ignored = run.replay.total("twin_undelivered_mw").sum() * run.schedule.system.step_h
    return figures | {"thermostat_undelivered_mwh": _tidy(ignored)}


def _certificate(run: ModelRun) -> str:
    if run.model.kind == "yardstick":
        return "Every row is dispatched as its own store, within its fleet's line limits."
    said = {built.site.name: str(built.batteries[0].certificate) for built in run.fleets}
    words = next(iter(said.values()), "No flexibility is used.")
    if len(set(said.values())) > 1:
        words = " ".join(f"{name}: {each}" for name, each in said.items())
    if run.fleets:
        built = run.fleets[0]
        promise = built.batteries[0].certificate
        if promise.kind not in ("outer", "none") and built.site.weather and not promise.steps:
            words += " That holds at the mean temperature only, and not in this weather."
        elif any(each.unproven for each in run.fleets):
            words += " That holds for what the bank was built for, and not in this case."
        if promise.kind not in ("outer", "tested", "none") and run.replay.switched:
            words += " That holds for continuous power only, and not for these on/off devices."
    return words


def _add_shares(models: list[dict[str, Any]]) -> None:
    """Share captured: a model's gain in η_w over `none`, as a part of the yardstick's gain."""
    eta = {model["kind"]: model["wind_utilization"] for model in reversed(models)}
    floor = eta.get("none")
    roof = eta.get("yardstick")
    if floor is not None and roof is not None and _tidy(roof - floor) > 0:
        for model in models:
            model["share_captured"] = (model["wind_utilization"] - floor) / (roof - floor)


def _timeseries(run: ModelRun, study: Study) -> pd.DataFrame:
    schedule = run.schedule
    system = run.schedule.system
    clock = study.clock
    rating = system.network.rating_mw
    loading = [
        (np.abs(schedule.flows_mw(b)) / rating).max(axis=1, initial=0) for b in schedule.blocks()
    ]
    columns = {
        "step": np.arange(system.steps),
        **({"time": clock} if clock else {}),
        "end_hour": system.step_h * np.arange(1, system.steps + 1),
        "load_mw": system.load_mw + system.network.fixed_mw.sum(),
        "wind_available_mw": system.wind_mw[:, system.wind].sum(axis=1),
        "wind_used_mw": schedule.wind_mw[:, system.wind].sum(axis=1),
        "generation_mw": schedule.generation_mw.sum(axis=1),
        "instructed_mw": schedule.instructed_mw.sum(axis=1),
        "delivered_mw": run.replay.total("delivered_mw"),
        "state_mwh": schedule.state_mwh.sum(axis=1),
        "shed_mw": schedule.shed_mw.sum(axis=1),
        "spill_mw": schedule.spill_mw.sum(axis=1) + schedule.untaken_mw,
        "planned_shed_mw": schedule.planned_shed_mw,
        "line_loading": np.concatenate(loading),
    }
    if (prices := schedule.price_per_mwh) is not None:
        columns["price_per_mwh"] = prices @ system.load_share
        columns["price_min_per_mwh"] = prices.min(axis=1)
        columns["price_max_per_mwh"] = prices.max(axis=1)
        for bus in (each.bus for each in study.sites):
            columns[f"price_per_mwh:{system.network.buses[bus]}"] = prices[:, bus]
    if system.solar.any():
        columns["solar_available_mw"] = system.wind_mw[:, system.solar].sum(axis=1)
        columns["solar_used_mw"] = schedule.wind_mw[:, system.solar].sum(axis=1)
    if system.must_take.any():
        columns["must_take_mw"] = schedule.wind_mw[:, system.must_take].sum(axis=1)
    if system.commitment is not None:
        columns["units_on"] = system.on.sum(axis=1).astype(int)
    if study.weather is not None:
        columns |= {"outdoor_c": study.weather.temperature_c, "baseline_mw": system.fleet_load_mw}
    for at, line in enumerate(system.network.dc_lines):
        assert schedule.dc_line_mw is not None
        name = f"{line.name} #{at + 1}" if at else line.name
        columns[f"dc_mw:{name}"] = schedule.dc_line_mw[:, at]
    for unit, output in zip(system.generators, schedule.generation_mw.T, strict=True):
        columns[f"gen_mw:{unit.name}"] = output
    for farm, used in zip(system.farms, schedule.wind_mw.T, strict=True):
        kind = "must_take" if farm.must_take else "solar" if farm.solar else "wind"
        columns[f"{kind}_mw:{farm.name}"] = used
    if system.commitment is not None:
        columns |= {
            f"on:{u.name}": on.astype(int)
            for u, on in zip(system.generators, system.on.T, strict=True)
        }
    if schedule.own is not None:
        for name, taken_mw in zip(schedule.own.buses, schedule.own.taken_mw.T, strict=True):
            columns[f"own_mw:{name}"] = taken_mw
    for site in run.replay.sites:
        columns[f"fleet_mw:{site.site.name}"] = site.delivered_mw
    if schedule.storage_mw is not None and schedule.stored_mwh is not None:
        columns["storage_mw"] = schedule.storage_mw.sum(axis=1)
        for at, store in enumerate(system.storage):
            columns[f"storage_mw:{store.name}"] = schedule.storage_mw[:, at]
            columns[f"stored_mwh:{store.name}"] = schedule.stored_mwh[:, at]
    return pd.DataFrame(columns | _reserve_series(run))


def _reserve_series(run: ModelRun) -> dict[str, Any]:
    system = run.schedule.system
    if (reserve := run.schedule.reserve) is None:
        return {}
    no_site = np.zeros(system.reserve_mw.shape)
    tables = {
        "required_mw": system.reserve_mw,
        "generators_mw": reserve.generator_mw.sum(axis=2),
        "storage_mw": reserve.storage_mw.sum(axis=2),
        "fleets_mw": reserve.battery_mw.sum(axis=2),
        "shortfall_mw": reserve.shortfall_mw,
        "undelivered_mw": sum((site.not_come_mw for site in run.replay.sites), no_site),
        "price_per_mwh": reserve.price_per_mwh,
    }
    return {
        f"reserve_{way}_{name}": table[:, column]
        for way, column in zip(system.reserve_directions, system.reserve_columns, strict=True)
        for name, table in tables.items()
        if table is not None
    }


def _temperatures(run: ModelRun) -> pd.DataFrame:
    """Each column is made once, so that a year needs no more memory than its table."""
    system = run.schedule.system
    sites = run.replay.sites[:_WATCHED_SITES]
    watched = [(site.site, row) for site in sites for row in site.watched]
    labels = [_device_label(site, row, len(run.fleets) > 1) for site, row in watched]
    steps = np.tile(np.arange(system.steps), len(watched))
    columns = {
        "device": np.repeat(np.array(labels, dtype=object), system.steps),
        "step": steps,
        "end_hour": system.step_h * (steps + 1),
        "temperature_c": np.concatenate([row for site in sites for row in site.temperature_c.T]),
    }
    for name in ("setpoint_c", "half_band_c"):
        columns[name] = np.concatenate([row for site in sites for row in getattr(site, name).T])
    return pd.DataFrame(columns, copy=False)


def _device_label(site: Site, row: int, with_site: bool) -> str:
    label = str(site.fleet.ids[row])
    if not label or np.count_nonzero(site.fleet.ids == site.fleet.ids[row]) > 1:
        label = f"{label} #{row}"
    return f"{site.name}: {label}" if with_site else label

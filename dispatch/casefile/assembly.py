"""Reads all that a case names and checks it, reporting every problem together. Solves nothing."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from esbm_grid import Generator, InputError, Network, generators_of, load_network
from esbm_grid.base import ceilings
from esbm_grid.base.errors import (
    Problems,
    listing,
    recorded_warnings,
    require_choice,
    require_count,
    warn,
)
from esbm_grid.delivery.switching import device_rows
from esbm_grid.io.files import StrPath
from esbm_grid.io.timeseries.axis import require_zone
from esbm_grid.model.weather import Weather, as_weather

from ..engine.committing import require_valid
from ..engine.solvers import pyomo_solver
from ..engine.system import GridStorage, Load, System, WindFarm
from .commitment import commitment_of
from .folder import contents_of, with_folder
from .kinds import OWN, known_kinds
from .models import Model
from .profiles import Period, series_file, series_specs
from .reading import DEFAULT_CASE, as_changed, input_hashes, salvage_case, with_overrides
from .schema import Case, GeneratorSpec, ModelSpec
from .sites import Site, feeder_of, fleet_of, network_of, placed, under_model
from .validation import cited

_DEFAULT_HORIZON = 9
_FAR_BEYOND = 4  # times a network's own size


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A case that `check_case` has made ready to solve.

    Attributes
    ----------
    case, system, weather
        The settings, what `dispatch` takes, and the weather of the period if there is any.
    sites, models : list
        The fleets with their buses and limits, and each model with the sites that it sees.
    clock : list of str or None
        The local time at which each step begins.
    hashes, warnings
        The SHA-256 of each input file, and what was said about the inputs.

    Examples
    --------
    >>> check_case("letter").system.steps
    144
    """

    case: Case
    system: System
    sites: list[Site]
    models: list[tuple[ModelSpec, list[Site]]]
    clock: list[str] | None
    hashes: dict[str, str]
    weather: Weather | None = None
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Study '{self.case.name}': {self.system.steps} step(s), {len(self.models)} model(s)"


def check_case(
    case: StrPath | Case = DEFAULT_CASE,
    overrides: Mapping[str, Any] | None = None,
    *,
    network: Any = None,
    models: Sequence[str | Model] | None = None,
) -> Study:
    """Validate a case and its files without solving. One `InputError` lists all the problems.

    Parameters
    ----------
    case : str, path or Case
        A shipped case's name, a TOML file or its folder, or a loaded case.
    overrides : dict, optional
        Dotted keys with new values, as in ``{"wind.0.bus": 9}``.
    network : pandapowerNet, optional
        Stands in for the case's own network.
    models : list, optional
        Only these are checked and made ready, as in `run_case`.

    Returns
    -------
    Study
        With the `system` and the `sites`, to dispatch as you like.

    Examples
    --------
    >>> check_case("letter").system.steps
    144
    """
    problems = Problems()
    loaded: Case | None
    with recorded_warnings() as said:
        if isinstance(case, Case):
            loaded = with_overrides(case, overrides or {})
        else:
            loaded = salvage_case(case, overrides, problems)
        if loaded and network is not None:
            loaded = as_changed(loaded)
        study = _assemble(loaded, network, models or (), problems) if loaded else None
    if loaded is not None:
        problems.found = [_with_option(each, loaded, overrides or {}) for each in problems.found]
    problems.raise_any()
    assert study is not None
    return replace(study, warnings=tuple(said))


def _with_option(problem: str, case: Case, overrides: Mapping[str, Any]) -> str:
    """A problem with a value that was overridden cites the option, and not the file."""
    found = re.match(rf"{re.escape(case.source)}, ([\w.]+)(: .*)", problem, re.DOTALL)
    option = found and cited(found[1], list(overrides))
    return f"{option}{found[2]}" if found and option else problem


def _assemble(
    case: Case, given: Any, chosen: Sequence[str | Model], problems: Problems
) -> Study | None:
    hashes: dict[str, str] = {}
    with Problems().collect():  # a file that cannot be hashed is reported by its reader below
        hashes = input_hashes(case)
    as_given = case
    contents = None
    network = None
    load = None
    frame = None
    weather = None
    with problems.collect(f"{case.source}, network: "):
        network = network_of(case.network, case, None if given is None else load_network(given))
        contents = contents_of(case) if given is None else None
        case = case if contents is None else with_folder(case, contents)
        if contents is None and "series" in case.network.model_fields_set:
            raise InputError("series is for a folder in RTS-GMLC's layout. Remove it.")
    if case.dispatch.solver != "highs":
        with problems.collect(f"{case.source}, dispatch.solver: "):
            pyomo_solver(case.dispatch.solver)
    period = _period(case, problems)
    with problems.collect():
        load = period.load_mw(case.load) if period and case.load else None
    loads = _loads(case, network, period, problems) if network and period else []
    if network and loads:
        named = [bus for part in loads for bus in part.buses]
        rest = np.delete(network.load_mw, named).sum() if load is None else load
        load = rest + np.sum([part.load_mw for part in loads], axis=0)
    if case.weather is not None:
        weather = as_weather(
            [20.0], case.time.step_minutes
        )  # lets the fleets be checked regardless
        with problems.collect(f"{case.source}, weather: "):
            frame = period.weather(case.weather) if period else None
            weather = weather if frame is None else as_weather(frame, case.time.step_minutes)
    sites = _sites(case, network, weather, load, period, problems)
    generators = _generators(case, network, problems) if network else []
    farms = _plants(case, network, period, frame, problems)
    storage = _storage(case, network, problems) if network else []
    reserves = None
    with problems.collect():
        reserves = period.reserves(case.reserves) if period and case.reserves else None
    commitment = None
    with problems.collect():
        if period and generators and case.commitment:
            others = [farm.name for farm in farms] + [store.name for store in storage]
            others += contents.units if contents else []
            commitment = commitment_of(case.commitment, generators, others, period)
    models = _models(case, sites, network, problems, chosen) if network else []
    if problems.found or network is None or period is None:
        return None
    baseline = np.zeros((len(weather or [0]), len(network.buses)))
    for site in sites:
        baseline[:, site.bus] += site.baseline_mw
    with problems.collect(f"{case.source}: "):
        system = System(
            network,
            generators,
            np.full(period.steps, network.load_mw.sum()) if load is None else load,
            farms,
            baseline if weather else baseline[0],
            case.time.step_minutes,
            case.time.lookahead,
            case.uncertainty.budget,
            case.dispatch.shed_cost,
            case.dispatch.spill_cost,
            case.dispatch.n_minus_1,
            case.dispatch.emergency_rating,
            reserves,
            storage,
            case.dispatch.neutral,
            loads,
            commitment,
        )
        require_valid(system)
        if sites or storage:
            system.require_calls_in_sight()
        _report_sizes(case, system)
        _report_dear_units(case, system)
        return Study(as_given, system, sites, models, period.clock(), hashes, weather)
    return None


def _loads(case: Case, network: Network, period: Period, problems: Problems) -> list[Load]:
    loads = []
    for number, spec in enumerate(case.loads):
        buses = []
        with problems.collect(f"{case.source}, loads.{number}: "):
            named = dict.fromkeys(spec.buses or ())
            buses = network.area(spec.area) if spec.area else list(map(network.bus, named))
        name = spec.name or (f"area {spec.area}" if spec.area else f"loads.{number}")
        with problems.collect():
            loads.append(period.part_load(spec, number, name, buses))
    return loads


def _plants(
    case: Case, network: Network | None, period: Period | None, weather: Any, problems: Problems
) -> list[WindFarm]:
    plants = []
    for kind in ("wind", "solar", "must_take"):
        for number, name in enumerate(_names(case, kind, kind, problems)):
            spec = getattr(case, kind)[number]
            bus = 0
            with problems.collect(f"{case.source}, {kind}.{number}.bus: "):
                bus = network.bus(spec.bus) if network else 0
            with problems.collect():
                if period and kind == "wind":
                    plants.append(period.farm(spec, number, name, bus))
                elif period and kind == "must_take":
                    plants.append(period.must_take(spec, number, name, bus))
                elif period and (weather is not None or case.weather is None):
                    plants.append(period.solar(spec, number, name, bus, weather))
    return plants


def _storage(case: Case, network: Network, problems: Problems) -> list[GridStorage]:
    units = []
    for number, name in enumerate(_names(case, "storage", "storage", problems)):
        spec = case.storage[number]
        with problems.collect(f"{case.source}, storage.{number}.bus: "):
            sizes = spec.model_dump(exclude={"name", "bus"})
            units.append(GridStorage(name, network.bus(spec.bus), **sizes))
    return units


def _report_sizes(case: Case, system: System) -> None:
    """A series in kW, or one of a whole country, is far larger than the network."""
    capacity = sum(unit.max_mw for unit in system.generators if math.isfinite(unit.max_mw))
    size = max(float(system.network.load_mw.sum()), capacity)
    series = {"the load": system.load_mw, **{f"'{f.name}'": f.available_mw for f in system.farms}}
    for name, values in series.items():
        if size and values.max() > _FAR_BEYOND * size:
            warn(
                f"{case.source}: {name} reaches {values.max():,.5g} MW, far beyond this network's "
                f"{size:,.5g} MW of load or generation. If it is in kW, set scale = 0.001."
            )


def _report_dear_units(case: Case, system: System) -> None:
    """Costs in another currency may lie above the price of shedding."""
    dear = [
        unit.name
        for unit in system.generators
        if unit.linear + sum(extra for _, extra in unit.kinks) >= system.shed_cost
    ]
    if dear:
        warn(
            f"{case.source}: dispatch.shed_cost, {system.shed_cost:g}, is no more than a MWh of "
            f"{listing(dear)} costs, so load would be shed in its place. Raise shed_cost."
        )


def _names(case: Case, key: str, stem: str, problems: Problems) -> list[str]:
    specs: Sequence[Any] = getattr(case, key)
    names = [
        spec.name or (stem if len(specs) == 1 else f"{stem} {at + 1}")
        for at, spec in enumerate(specs)
    ]
    for name in [name for name, times in Counter(names).items() if times > 1]:
        problems.add(f"{case.source}, {key}: the name '{name}' stands twice. Rename one.")
    return names


def _period(case: Case, problems: Problems) -> Period | None:
    files = []
    try:
        if timezone := case.time.timezone:
            require_zone(timezone)
    except InputError as error:
        problems.add(f"{case.source}, time.timezone: {error}")
        return None
    for spec in series_specs(case):
        with problems.collect():
            files += [series_file(spec, timezone)] if spec.file else []
    with problems.collect():
        return Period(case, files)
    return None


def _sites(
    case: Case,
    network: Network | None,
    weather: Weather | None,
    load: Any,
    period: Period | None,
    problems: Problems,
) -> list[Site]:
    sites = []
    for number, name in enumerate(_names(case, "fleets", "fleet", problems)):
        spec = case.fleets[number]
        known = False
        with problems.collect(f"{case.source}, fleets.{number}.bus: "):
            known = network is not None and (spec.bus is None or network.bus(spec.bus) >= 0)
        with problems.collect(f"{case.source}, fleets.{number}: "):
            fleet, limits = fleet_of(spec, number, case, weather, load, period)
            if case.switching is not None:
                device_rows(fleet)
            feeder = None
            if spec.feeder is not None:
                feeder = feeder_of(spec.feeder, case, load, weather, period)
            if network and known:
                sites += [
                    replace(
                        s,
                        fleet=s.fleet.frozen(),
                        weather=weather,
                        feeder=feeder,
                        cost_per_mwh=spec.cost_per_mwh,
                    )
                    for s in placed(name, spec.bus, fleet, limits, network)
                ]
    return sites


def _generators(case: Case, network: Network, problems: Problems) -> list[Generator]:
    units: list[Generator] = []
    for number, name in enumerate(_names(case, "generators", "G", problems)):
        with problems.collect(f"{case.source}, generators.{number}: "):
            units.append(_generator(case.generators[number], name, network))
    if not case.generators:
        with problems.collect():
            units = list(generators_of(network))
    if share := case.dispatch.ramp_share_per_step:
        return [
            replace(unit, ramp_mw_per_step=share * max(abs(unit.min_mw), abs(unit.max_mw)))
            if math.isinf(min(unit.ramp_mw_per_step, unit.ramp_mw_per_minute))
            else unit
            for unit in units
        ]
    return units


def _generator(spec: GeneratorSpec, name: str, network: Network) -> Generator:
    return Generator(
        name,
        network.bus(spec.bus),
        spec.min_mw,
        spec.max_mw,
        linear=spec.cost_per_mwh,
        quadratic=spec.cost_per_mw2h,
        ramp_mw_per_step=math.inf if spec.ramp_mw_per_step is None else spec.ramp_mw_per_step,
        initial_mw=spec.initial_mw,
        fixed=spec.no_load_cost_per_h,
        start_cost=spec.start_cost,
        min_up_hours=spec.min_up_hours,
        min_down_hours=spec.min_down_hours,
        start_hours=math.inf if spec.start_hours is None else spec.start_hours,
    )


def default_models(case: Case) -> list[ModelSpec]:
    """What a case without `[[models]]` compares."""
    horizon = min(case.time.lookahead, _DEFAULT_HORIZON)
    with_fleets = [
        ModelSpec(name="NBM", kind="nbm"),
        ModelSpec(name="SBM", kind="sbm"),
        ModelSpec(name="ESBM", kind="esbm", horizon=horizon),
        ModelSpec(name="causal", kind="causal"),
    ]
    return [ModelSpec(name="none", kind="none"), *(with_fleets if case.fleets else [])]


def _models(
    case: Case,
    sites: list[Site],
    network: Network,
    problems: Problems,
    chosen: Sequence[str | Model],
) -> list[tuple[ModelSpec, list[Site]]]:
    _names(case, "models", "model", problems)
    if problems.found and not sites:
        return []
    models = []
    for model in _chosen_specs(case, chosen):
        if model.kind != "none" and not any(s.weather or s.fleet.flexible.any() for s in sites):
            problems.add(
                f"{case.source}: the models need a fleet with devices that are neither idle nor "
                "saturated. Add [[fleets]], or check mode, ambient_c and p_rated_kw."
            )
            continue
        with problems.collect(f"{case.source}, model '{model.name}': "):
            seen = [] if model.kind == "none" else under_model(sites, model, network, case)
            if model.kind == "yardstick":
                rows = sum(len(s.fleet) if s.weather else int(s.fleet.flexible.sum()) for s in seen)
                require_count("the number of rows dispatched one by one", rows, ceilings.OWN_STORES)
            if model.kind != "none" and not seen:
                warn(f"model '{model.name}' is empty: no device runs at the mean temperature.")
            models.append((model, seen))
    return models


def _chosen_specs(case: Case, chosen: Sequence[str | Model]) -> list[ModelSpec]:
    """The case's models by name, kinds by name, or your own. By default, all of the case's."""
    specs = case.models or default_models(case)
    known = {model.name: model for model in specs}
    names = [each.name if isinstance(each, Model) else each for each in chosen]
    if all(isinstance(each, str) and each in known for each in chosen):
        return [model for model in specs if model.name in names or not chosen]
    if len(set(names)) < len(names):
        raise InputError("two models have the same name. Rename one.")

    def spec_of(each: str | Model) -> ModelSpec:
        if isinstance(each, Model):
            return ModelSpec.model_construct(name=each.name, kind=OWN)
        require_choice("model", each, dict.fromkeys([*known, *known_kinds()]))
        return known.get(each) or ModelSpec(name=each, kind=each)

    return [spec_of(each) for each in chosen]


def with_models(study: Study, chosen: Sequence[str | Model]) -> Study:
    """The study with these models in place of its own."""
    problems = Problems()
    models = _models(study.case, study.sites, study.system.network, problems, chosen)
    problems.raise_any()
    return replace(study, models=models)

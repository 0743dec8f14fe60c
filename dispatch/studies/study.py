"""Runs a case: for each model, build its batteries, dispatch, audit and replay."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from esbm_grid import SolveError
from esbm_grid.banks.simulated_fleet import FIRST_UNTRIED_SEED
from esbm_grid.base.arrays import Floats
from esbm_grid.base.errors import recorded_warnings, require_positive
from esbm_grid.base.progress import Progress, ProgressCounter
from esbm_grid.io.files import StrPath
from esbm_grid.letter.table2_search import grid_processes

from ..casefile.assembly import Study, check_case
from ..casefile.models import Model
from ..casefile.reading import DEFAULT_CASE, as_changed
from ..casefile.schema import Case, ModelSpec
from ..casefile.sites import Site
from ..engine.audit import passed_audit
from ..engine.box import Options
from ..engine.committing import commit
from ..engine.plan import Extension
from ..engine.rolling import roll
from ..engine.system import FeederLoad
from ..output.results import Results
from .equivalent import EquivalentStorage
from .replay import Replay
from .site_batteries import batteries_at, switching_of, yardstick_lines
from .tabulate import ModelRun, results_of

_ROWS_IN_PROCESS = 16  # up to which the grid of Table II takes less than starting processes for it


def run_case(
    case: StrPath | Case = DEFAULT_CASE,
    overrides: Mapping[str, Any] | None = None,
    *,
    models: Sequence[str | Model] | None = None,
    network: Any = None,
    extend: Extension | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    equivalent_hours: float | None = None,
) -> Results:
    """Run a case: for each model, build its batteries, dispatch, audit, and replay on the devices.

    Parameters
    ----------
    case : str, path or Case
        A shipped case's name, a TOML file or its folder, or a loaded case.
    overrides : dict, optional
        Dotted keys with new values, as in ``{"time.steps": 24}``.
    models : list, optional
        Only these models: the case's by name, a kind such as ``"homothet"``, or your own `Model`.
        By default, all of the case's.
    network : pandapowerNet, optional
        Stands in for the case's own network.
    extend : function, optional
        Adds to the Pyomo model of a window, as in `Options`.
    executor : Executor, optional
        Serves the grid of Table II. By default, local processes do for a large fleet.
    progress : function, optional
        Called with the model in hand, the steps done and the steps in all.
    equivalent_hours : float, optional
        Also find, for each model, the grid storage of this duration that gives the same net cost.

    Returns
    -------
    Results
        Tables, time series and batteries, with every warning that the inputs raised.

    Examples
    --------
    >>> results = run_case("letter", {"time.steps": 6}, models=["none", "SBM"])
    >>> list(results.table.index)
    ['none', 'SBM']
    """
    if equivalent_hours is not None:
        require_positive("equivalent_hours", equivalent_hours)
    study = check_case(case, overrides, network=network, models=models)
    if extend is not None:
        changed = as_changed(study.case)
        unpublished = [(m.model_copy(update={"published": None}), s) for m, s in study.models]
        study = replace(
            study, case=changed, models=study.models if changed is study.case else unpublished
        )
    chosen = study.models
    own = {model.name: model for model in models or () if isinstance(model, Model)}
    settings = study.case.dispatch
    options = Options(settings.solver, settings.lazy_lines, settings.window_time_limit_s, extend)
    counter = ProgressCounter(progress, len(chosen) * study.system.steps)
    runs = []
    with ExitStack() as stack:
        said = stack.enter_context(recorded_warnings())
        if executor is None and any(model.method == "grid" for model, _ in chosen):
            rows = max(len(site.fleet) for site in study.sites)
            pool = ThreadPoolExecutor(1) if rows <= _ROWS_IN_PROCESS else grid_processes()
            executor = stack.enter_context(pool)
        if not (study.case.commitment and study.case.commitment.per_model):
            study = replace(study, system=commit(study.system, progress=progress))
        for model, sites in chosen:
            counter.begin(model.name)
            try:
                runs.append(
                    _run_model(
                        study, model, sites, options, executor, counter.advance, own.get(model.name)
                    )
                )
            except SolveError as error:
                raise type(error)(f"{study.case.source}, model '{model.name}': {error}") from None
        if (hours := equivalent_hours or settings.equivalent_hours) and study.sites:
            search = EquivalentStorage(commit(study.system), study.sites, hours, options)
            runs = [
                replace(
                    run,
                    equivalent=(hours, search.energy_mwh(run.model.name, run.schedule.net_cost)),
                )
                for run in runs
            ]
    each_once = dict.fromkeys([*study.warnings, *said])
    return results_of(replace(study, warnings=tuple(each_once)), runs)


def _run_model(
    study: Study,
    model: ModelSpec,
    sites: list[Site],
    options: Options,
    executor: Executor | None,
    advance: Callable[[], None],
    own: Model | None,
) -> ModelRun:
    system = study.system
    case = study.case
    closed = study.case.dispatch.closed_loop
    is_extended = options.extend is not None
    fleets = [batteries_at(model, site, system.step_minutes, executor, case, own) for site in sites]
    if model.kind == "yardstick":
        options = replace(
            options, extend=yardstick_lines(fleets, options.extend, system.call_steps)
        )
    locks = switching_of(case)
    switching = None
    if locks and case.switching:
        switching = (locks, case.switching.parameter_error, FIRST_UNTRIED_SEED + case.seed)
    replay = Replay(fleets, system.steps, system.step_minutes, switching)
    for each in replay.sites if system.reserve_directions else ():
        each.keep_earlier(system.call_steps)

    def observe(instructions_mw: Floats, planned_mw: Floats) -> None:
        if not closed:
            replay(instructions_mw)
        if case.dispatch.replay_reserve and locks is None:
            replay.try_reserve(planned_mw)

    storages = [fleet.storage for fleet in fleets]
    schedule = roll(
        commit(system, storages),
        storages,
        options,
        replay if closed else None,
        advance,
        observe,
        replay.call,
    )
    checked = passed_audit(schedule, is_extended)
    schedule = replace(schedule, feeders=_feeder_loads(study, replay))
    return ModelRun(model, fleets, schedule, checked, replay)


def _feeder_loads(study: Study, replay: Replay) -> list[FeederLoad]:
    """A fleet that a model does not use draws its baseline."""
    drawn_mw = {each.site.name: each.load_mw for each in replay.sites}
    loads = []
    for site in study.sites:
        if site.feeder is not None:
            load_mw = drawn_mw.get(site.name)
            if load_mw is None:
                shape = (study.system.steps, len(site.fleet.buses))
                load_mw = np.broadcast_to(site.forecast.baseline_by_bus(site.fleet), shape)
            loads.append(FeederLoad(site.name, site.feeder, site.fleet, load_mw))
    return loads

"""An AC power flow of a finished dispatch, which was planned without losses or voltages."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from esbm_grid import Network
from esbm_grid.base.arrays import Floats, ratio
from esbm_grid.base.display import html_table
from esbm_grid.network.ac_limits import band_pu
from esbm_grid.network.model import controllable
from esbm_grid.network.solving import own_copy, quiet_pandapower

from ..engine.system import FeederLoad, Schedule
from ..output.results import Results

_VOLTAGE_SLACK_PU = 1e-6  # a generator may hold its bus exactly at a limit
_STEP_COLUMNS = ["step", "converged", "max_loading", "min_vm_pu", "max_vm_pu", "slack_mw"]
_PLACES = ["most_loaded", "lowest_bus", "highest_bus"]


@dataclass(frozen=True, eq=False, repr=False)
class AcCheck:
    """What `ac_check` found.

    Attributes
    ----------
    steps : DataFrame
        One row a step. Loadings are shares of the rating, and ``slack_mw`` is what the slack bus
        adds: the losses.
    violations : DataFrame
        One row for each overload, voltage out of range or divergence. On a feeder, the element's
        name begins with its fleet's.
    feeders : dict
        By fleet, the same check of its feeder alone.

    Examples
    --------
    >>> from esbm_dispatch import check_case, dispatch
    >>> schedule = dispatch(check_case("letter", {"time.steps": 1}).system)
    >>> len(ac_check(schedule).steps)
    1
    """

    steps: pd.DataFrame
    violations: pd.DataFrame
    feeders: dict[str, AcCheck] = field(default_factory=dict)

    def __str__(self) -> str:
        feeders = [f"; the feeder of {name}: {check}" for name, check in self.feeders.items()]
        own = len(self.violations) - sum(len(check.violations) for check in self.feeders.values())
        return AcCheck(self.steps, self.violations[:own])._verdict() + "".join(feeders)

    def _verdict(self) -> str:
        counts = self.violations.groupby("kind").step.nunique()
        found = ", ".join(f"{kind} in {steps} step(s)" for kind, steps in counts.items())
        solved = self.steps[self.steps.converged]
        if not len(solved):
            return found
        loaded = solved.loc[solved.max_loading.idxmax()]
        low = solved.loc[solved.min_vm_pu.idxmin()]
        high = solved.loc[solved.max_vm_pu.idxmax()]
        return (
            f"{found or 'no violations'}; loading up to {loaded.max_loading:.0%} (branch "
            f"{loaded.most_loaded}), voltages {low.min_vm_pu:.3f} (bus {low.lowest_bus}) to "
            f"{high.max_vm_pu:.3f} pu (bus {high.highest_bus})"
        )

    def __repr__(self) -> str:
        return f"AC check: {self}"

    def _repr_html_(self) -> str:
        return html_table(f"AC check: {self}", self.violations)


def ac_check(schedule: Schedule, steps: Iterable[int] | None = None) -> AcCheck:
    """Run pandapower's AC power flow on a finished dispatch.

    Loads keep their power factor; fleets and wind run at unity; generators hold their voltage
    set points. Voltage limits are the net's own, or 0.95 to 1.05 pu. A study's feeders are
    checked too, each with the load that its devices really drew.

    Parameters
    ----------
    schedule : Schedule
        From `dispatch`, or from `Results.schedules`.
    steps : list of int, optional
        The steps to check. By default, all.

    Returns
    -------
    AcCheck
        Overloads, voltages outside their limits, and steps that do not converge.

    Examples
    --------
    >>> from esbm_dispatch import check_case, dispatch
    >>> schedule = dispatch(check_case("letter", {"time.steps": 3}).system)
    >>> ac_check(schedule, steps=[0]).steps.converged.tolist()
    [True]
    """
    system = schedule.system
    network = schedule.system.network
    net = own_copy(network.net)
    buses = list(network.bus_ids)
    for table in (net.gen, net.sgen):
        table.loc[controllable(table), "p_mw"] = 0.0
    net.dcline["in_service"] = False  # their flows are among the dispatched injections
    scaled = net.load.index[net.load.p_mw * net.load.scaling > 0]
    scaling = net.load.scaling[scaled].copy()
    dispatched = pp.create_loads(net, buses, 0.0)

    def solved(step: int) -> Any:
        factor = ratio(system.sheddable_mw(slice(step, step + 1))[0], network.load_mw, 0.0)
        by_bus = pd.Series(factor, buses)
        net.load.loc[scaled, "scaling"] = scaling * net.load.bus[scaled].map(by_bus).fillna(0.0)
        own = network.load_mw * factor + network.fixed_mw
        net.load.loc[dispatched, "p_mw"] = schedule.consumption_mw(slice(step, step + 1))[0] - own
        try:
            with quiet_pandapower():
                pp.runpp(net, numba=False, calculate_voltage_angles=True, init="dc")
        except pp.LoadflowNotConverged:
            return None
        return net

    chosen = list(range(system.steps) if steps is None else steps)
    check = _checked(network, band_pu(network, None, None), chosen, solved)
    feeders = {load.name: _of_feeder(load, chosen) for load in schedule.feeders}
    found = [check.violations]
    for name, each in feeders.items():
        found.append(
            each.violations.assign(element=f"{name}: " + each.violations.element.astype(str))
        )
    violations = pd.concat([each for each in found if len(each)] or found[:1], ignore_index=True)
    return AcCheck(check.steps, violations, feeders)


def _of_feeder(load: FeederLoad, steps: list[int]) -> AcCheck:
    feeder = load.feeder
    model = feeder.ac_model()

    def solved(step: int) -> Any:
        return (
            model.solved_net if feeder.solve(model, load.fleet, load.load_mw[step], step) else None
        )

    low, high = feeder.band_pu()
    at_source = np.isin(model.node, model.slacks)
    band = (np.where(at_source, 0, low), np.where(at_source, np.inf, high))
    return _checked(feeder.network, band, steps, solved)


def _checked(
    network: Network, band: tuple[Floats, Floats], steps: list[int], solved: Callable[[int], Any]
) -> AcCheck:
    """`solved` gives the net with a step's power flow, or None if that does not converge."""
    low, high = band
    rows = []
    violations = []
    for step in steps:
        if (net := solved(step)) is None:
            rows.append((step, False, *[np.nan] * 4, "", "", ""))
            violations.append((step, "no convergence", "", np.nan, np.nan))
            continue
        loading = _currents_mva(net, network) / network.rating_mw
        volts = net.res_bus.vm_pu[list(network.bus_ids)].to_numpy()
        slack = net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[net.gen.slack].sum()
        worst = network.branches[loading.argmax()] if len(loading) else ""
        places = (worst, network.buses[volts.argmin()], network.buses[volts.argmax()])
        rows.append((step, True, loading.max(initial=0), volts.min(), volts.max(), slack, *places))
        for kind, names, values, limit, broken in (
            ("overload", network.branches, loading, np.ones(len(loading)), loading > 1),
            ("undervoltage", network.buses, volts, low, volts < low - _VOLTAGE_SLACK_PU),
            ("overvoltage", network.buses, volts, high, volts > high + _VOLTAGE_SLACK_PU),
        ):
            violations += [
                (step, kind, names[at], values[at], limit[at]) for at in np.flatnonzero(broken)
            ]
    return AcCheck(
        pd.DataFrame(rows, columns=_STEP_COLUMNS + _PLACES).set_index("step"),
        pd.DataFrame(violations, columns=["step", "kind", "element", "value", "limit"]),
    )


def with_ac_checks(results: Results, progress: Callable[[str, int, int], None]) -> Results:
    """The results, with each model's AC check in its summary."""
    models = results.summary["models"]
    checked = []
    for done, model in enumerate(models):
        progress(f"AC check of {model['name']}", done, len(models))
        check = ac_check(results.schedules[model["name"]])
        violations = json.loads(check.violations.to_json(orient="records"))
        checked.append(model | {"ac_check": {"verdict": str(check), "violations": violations}})
    return replace(results, summary=results.summary | {"models": checked})


def _currents_mva(net: Any, network: Network) -> Floats:
    """Each branch's greatest current, as power at nominal voltage."""

    def at_bus(kind: str, current: str, bus: str) -> Any:
        return net[f"res_{kind}"][current] * net.bus.vn_kv[net[kind][bus]].to_numpy()

    def winding(kind: str, side: str) -> Any:
        return net[f"res_{kind}"][f"i_{side}_ka"] * net[kind][f"vn_{side}_kv"]

    def sides_of(kind: str) -> list[Any]:
        if kind == "trafo3w":
            return [winding(kind, side) for side in ("hv", "mv", "lv")]
        if kind == "trafo":
            return [np.maximum(winding(kind, "hv"), winding(kind, "lv"))]
        if kind == "impedance":
            return [np.maximum(*(at_bus(kind, f"i_{e}_ka", f"{e}_bus") for e in ("from", "to")))]
        return [at_bus(kind, "i_ka", "from_bus" if kind == "line" else "bus")]

    sides = {kind: sides_of(kind) for kind in {kind for kind, _ in network.elements}}
    branches = zip(network.elements, network.windings, strict=True)
    values = [sides[kind][side].at[index] for (kind, index), side in branches]
    return np.asarray(np.sqrt(3) * np.nan_to_num(values))

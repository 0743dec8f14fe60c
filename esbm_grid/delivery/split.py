"""What goes into a split, a schedule in any adapter's form, and what comes out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import ceilings
from ..base.arrays import Floats, finite_floats
from ..base.display import html_table
from ..base.errors import InputError, require_positive, warn
from ..base.renamed import earlier_keywords
from ..model.battery import Certificate
from ..model.fleet import Fleet
from ..model.forecast import CONSTANT, Forecast
from ..model.rooms import Deviation
from ..model.weather import index_step_minutes
from .notes import at_own_steps, noted_first_step

if TYPE_CHECKING:
    import pandas as pd

    from ..model.timeline import Timeline

DEFAULT_STEP_MINUTES = 10.0


@dataclass(frozen=True, eq=False, repr=False)
class Split:
    """What the devices do. Device arrays are steps × rows, for one device of each row.

    Attributes
    ----------
    fleet, step_minutes, instructed_mw
        The devices, the step, and the total that each step asked for.
    baseline_kw, u_kw, power_kw : array
        What the thermostats alone would draw, the power above that, and their sum.
    temperature_c : array
        After each step.

    Examples
    --------
    >>> from esbm_grid import example_fleet, split_stepwise
    >>> split_stepwise(example_fleet(), [5, -5])
    Split of 2 step(s) among 4 row(s), 0 MWh undelivered
    """

    fleet: Fleet
    step_minutes: float
    instructed_mw: Floats
    u_kw: Floats
    temperature_c: Floats
    baseline_kw: Floats | None = None

    @property
    def power_kw(self) -> Floats:
        baseline_kw = self.fleet.baseline_kw if self.baseline_kw is None else self.baseline_kw
        return baseline_kw + self.u_kw

    @property
    def delivered_mw(self) -> Floats:
        return self.u_kw @ self.fleet.count / 1e3

    @property
    def undelivered_mwh(self) -> float:
        missed_mw = np.abs(self.instructed_mw - self.delivered_mw)
        return float(missed_mw.sum() * self.step_minutes / 60)

    def to_frame(self) -> pd.DataFrame:
        """One line for each step and row, with its power and temperature."""
        import pandas as pd

        index = pd.MultiIndex.from_product(
            [range(len(self.u_kw)), self.fleet.ids], names=["step", "id"]
        )
        columns = ("u_kw", "power_kw", "temperature_c")
        return pd.DataFrame({name: getattr(self, name).ravel() for name in columns}, index=index)

    def __repr__(self) -> str:
        steps, rows = self.u_kw.shape
        missing = round(self.undelivered_mwh, 9)
        return f"Split of {steps} step(s) among {rows} row(s), {missing:.4g} MWh undelivered"

    def _repr_html_(self) -> str:
        return html_table(f"{self.undelivered_mwh:.4g} MWh undelivered", self.to_frame())


@earlier_keywords(outlook="forecast")
def split_of(
    fleet: Fleet,
    step_minutes: float,
    instructed: Floats,
    u_kw: Floats,
    initial_kwh: ArrayLike = 0,
    forecast: Forecast | None = None,
    first_step: int = 0,
) -> Split:
    """The `Split` in which the devices apply `u_kw`, from `first_step` of `forecast`."""
    forecast = forecast or CONSTANT
    start_kwh = np.broadcast_to(np.asarray(initial_kwh, dtype=float), len(fleet))
    rows = Deviation(fleet, step_minutes, forecast.weather, start_kwh, first_step=first_step)
    temperature_c = rows.along(u_kw)
    thermostats = forecast.thermostats(fleet, step_minutes)
    if forecast.steps is None:  # the baseline is the fleet's own, and need not be kept
        temperature_c += thermostats.temperature_c
        return Split(fleet, step_minutes, instructed, u_kw, temperature_c)
    thermostats.run_to(first_step)
    baseline_kw = np.empty(u_kw.shape)
    for step in range(len(u_kw)):
        baseline_kw[step] = thermostats.step()
        temperature_c[step] += thermostats.temperature_c
    return Split(fleet, step_minutes, instructed, u_kw, temperature_c, baseline_kw)


def agreed_step(
    step_minutes: float | None,
    index: Any,
    certificate: Certificate | None = None,
    stated: float | None = None,
) -> float | None:
    """The step that an argument, an index of times or its note, and a certificate agree on."""
    spacing = index_step_minutes(index, "the time index") or stated
    if step_minutes is not None:
        require_positive("step_minutes", step_minutes)
    for step in filter(None, (spacing, step_minutes)):
        (certificate or Certificate()).require_step(step)
    if spacing and step_minutes and not math.isclose(spacing, step_minutes, rel_tol=1e-6):
        raise InputError(
            f"the time index has steps of {spacing:g} minutes, but step_minutes is "
            f"{step_minutes:g}. Make them equal."
        )
    return step_minutes or spacing or (certificate.step_minutes if certificate else None)


def first_step_in(timeline: Timeline | None, times: Any, stated: int | None, name: str) -> int:
    """The step of a bank's `timeline` at which a host's `times` begin. `name` is theirs.

    A step that the user has `stated` stands, with a warning if the dates say otherwise. So does a
    period of the same length on other days, as a forecast may stand for a like day.
    """
    from ..model.timeline import in_one_run, timeline_of

    host = timeline_of(times)
    if timeline is None or host is None or host.daily:
        return stated or 0
    if host.utc is None and not timeline.local:
        warn(f"the bank's weather is in UTC, and {name} name no zone. They are taken as UTC too.")
        host = replace(host, utc=host.clock)
    try:
        steps = timeline.steps_at(host, ("the bank's weather", f"the period of {name}"))
        if not in_one_run(steps):
            raise InputError(
                f"{name} pass a clock change or a 29 February that the bank's weather does not, or "
                "the reverse. Read the weather with times= set to them, and build the bank again."
            )
    except InputError as error:
        if stated is not None:
            warn(f"first_step is {stated}, whatever the dates: {error}")
            return stated
        if len(host) != len(timeline) or timeline.shares_a_day_with(host):
            raise
        warn(f"the steps are paired in their order, whatever the dates: {error}")
        return 0
    if stated not in (None, steps[0]):
        warn(f"first_step is {stated}, but {name} begin at step {steps[0]} of the bank's weather.")
    return int(steps[0]) if stated is None else stated


def first_step_of(timeline: Timeline | None, schedule: Any) -> int:
    """The step of a bank at which a schedule begins: as its adapter noted, or by its dates."""
    table = as_table(schedule)
    index: Any = getattr(table, "index", None)
    if getattr(index, "nlevels", 1) > 1 and index.get_level_values(0).nunique() > 1:
        raise InputError(
            "the schedule has several periods, and each starts at rest. Give one at a time, as in "
            "power_mw.loc[2030]."
        )
    if (noted := noted_first_step(table)) is not None:
        return noted
    return first_step_in(timeline, index, None, "the schedule's times")


def as_table(given: Any) -> Any:
    """The schedule inside what an adapter returns, with a row for each of the batteries' steps."""
    if hasattr(given, "to_frame") and hasattr(given, "dynamics"):
        given = given.to_frame()
    elif hasattr(given, "parent_block") and hasattr(given.parent_block(), "to_frame"):
        given = given.parent_block().to_frame()
    elif hasattr(given, "state_mwh") and hasattr(given, "power_mw"):
        given = given.power_mw
    return at_own_steps(given)


def schedule_of(
    given: Any, step_minutes: float | None, certificate: Certificate | None = None, rows: int = 1
) -> tuple[Floats, float]:
    """Steps × batteries in MW, and the step: as stated anywhere, or else ten minutes."""
    table = as_table(given)
    stated = getattr(table, "attrs", {}).get("step_minutes")
    step = agreed_step(step_minutes, getattr(table, "index", None), certificate, stated)
    schedule = np.atleast_1d(finite_floats("the instruction", table))
    if schedule.ndim > 2 or not schedule.size:
        raise InputError("the instruction must be a list of powers in MW, one a step.")
    if rows * len(schedule) > ceilings.KEPT_CELLS:
        raise InputError(
            f"{rows:,} rows over {len(schedule):,} steps are past the limit of "
            f"{ceilings.KEPT_CELLS:,} row-steps kept in memory. Go step by step, with a "
            "Splitter or a controller."
        )
    return schedule.reshape(len(schedule), -1), step or DEFAULT_STEP_MINUTES

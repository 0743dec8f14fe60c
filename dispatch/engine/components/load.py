"""The load, by parts that each follow a series, and the shedding of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from esbm_grid.base.arrays import Floats, finite_floats

from ..parameters import Sender, mutable
from ..window import Decision, Present, State
from .base import Component, Injection, Terms, indices

if TYPE_CHECKING:
    from ..schedule import Schedule


@dataclass(frozen=True, eq=False)
class Load:
    """The part of a system's load that some buses draw, such as an area's.

    Parameters
    ----------
    name : str
        Its label in messages.
    buses : list of int
        Positions from `Network.bus` or `Network.area`. They share it as they do the network's own
        load, or equally if they have none.
    load_mw : array
        One value a step. It includes the baseline of any fleet at these buses.
    forecast_mw : array, optional
        What the day-ahead plan and the commitment expect. By default, `load_mw`.

    Examples
    --------
    >>> Load("north", [0, 1], [90, 110]).load_mw.tolist()
    [90.0, 110.0]
    """

    name: str
    buses: Sequence[int]
    load_mw: Floats
    forecast_mw: Floats | None = None

    def __post_init__(self) -> None:
        for field in ("load_mw", "forecast_mw"):
            if (values := getattr(self, field)) is not None:
                object.__setattr__(self, field, finite_floats(f"load '{self.name}'", values))


class Loads(Component):
    """`shed[b, k]`. Any load that is not a fleet's baseline may be shed."""

    @cached_property
    def _buses(self) -> list[int]:
        return [int(bus) for bus in np.flatnonzero(self.system.part_shares.any(axis=0))]

    def injections(self) -> list[Injection]:
        return [Injection("shed", "shed_mw", self._buses, self._buses, 1.0)]

    def build(self, plan: Any) -> None:
        shares = self.system.part_shares
        part_of = np.abs(shares).argmax(axis=0).tolist()
        share = shares.sum(axis=0).tolist()
        plan.spread = mutable(range(len(shares)), plan.steps)
        plan.load_buses = indices(self._buses)
        plan.shed = pyo.Var(
            plan.load_buses,
            plan.steps,
            bounds=lambda p, b, k: (0, share[b] * p.spread[part_of[b], k]),
        )

    def costs(self, plan: Any, k: int) -> Terms:
        return [(plan.shed[b, k], self.system.shed_cost) for b in self._buses]

    def send(self, send: Sender, plan: Any, present: Present) -> None:
        send(plan.spread, self.system.parts_mw[self.scope.steps_from(present.step)])

    def records(self) -> dict[str, Any]:
        buses = len(self.system.network.buses)
        return {"shed_mw": self._zeros(buses), "planned_shed_mw": self._zeros()}

    def carry_out(self, present: Present, decision: Decision, done: Schedule) -> State:
        done.planned_shed_mw[present.step] = decision.later_shed_mw
        if (shed_mw := decision["shed"][0]).any():
            done.shed_mw[present.step, self._buses] = np.maximum(shed_mw, 0)
        return {}

    def cost(self, done: Schedule) -> float:
        return self.system.shed_cost * done.shed_mwh

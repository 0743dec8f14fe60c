"""Generators and their convex costs, as a network states them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError, Problems
from ..base.tolerances import SLOPE_FALL, SLOPE_RISE
from .model import Network, controllable

_NO_LIMIT_MW = 1e8  # pandapower writes 1e9 where there is none
#: Fields of `Generator` that a net's tables may hold as columns of these names.
_EXTRA_COLUMNS = (
    "ramp_mw_per_minute",
    "start_cost",
    "min_up_hours",
    "min_down_hours",
    "start_hours",
)


@dataclass(frozen=True)
class Generator:
    """A unit that costs ``fixed + linear·p + quadratic·p² + Σ extra·max(0, p − at)`` an hour.

    Parameters
    ----------
    name : str
        Its name in results.
    bus : int
        A position among the buses, as from `Network.bus`.
    min_mw, max_mw : float
        The limits on its output p.
    linear, quadratic, fixed : float
        Its cost in $/MWh, $/MW²h and $/h.
    kinks : tuple
        The (at MW, extra $/MWh) pairs of a piecewise-linear cost.
    ramp_mw_per_step : float
        The most that its output changes in a step.
    initial_mw : float, optional
        Its output before the first step. By default, any.
    element : tuple, optional
        Its table and index in the pandapower net.
    ramp_mw_per_minute : float
        The same limit as `ramp_mw_per_step`, for any length of step. The tighter one holds.
    start_cost : float
        $ for each start. This and the three below count only under a `Commitment`.
    min_up_hours, min_down_hours : float
        The least time for which it stays on, and off.
    start_hours : float
        The time that it needs to start. Within an hour, it may run outside the commitment.

    Examples
    --------
    >>> Generator("gas", 0, 10, 100, linear=40).cost_per_h(50)
    2000.0
    """

    name: str
    bus: int
    min_mw: float
    max_mw: float
    linear: float = 0.0
    quadratic: float = 0.0
    fixed: float = 0.0
    kinks: tuple[tuple[float, float], ...] = ()
    ramp_mw_per_step: float = math.inf
    initial_mw: float | None = None
    element: tuple[str, int] | None = None
    ramp_mw_per_minute: float = math.inf
    start_cost: float = 0.0
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0
    start_hours: float = math.inf

    def __post_init__(self) -> None:
        for name in ("ramp_mw_per_step", *_EXTRA_COLUMNS):
            if not getattr(self, name) >= 0:
                raise InputError(f"generator '{self.name}': give a {name} of at least 0.")
        if not self.min_mw <= self.max_mw:
            raise InputError(
                f"generator '{self.name}': its least output {self.min_mw:g} MW is above its most, "
                f"{self.max_mw:g} MW. Correct the limits."
            )
        if self.quadratic < 0 or any(extra < 0 for _, extra in self.kinks):
            raise InputError(
                f"generator '{self.name}': its cost is not convex, which the dispatch cannot "
                "model. Give a marginal cost that never falls."
            )
        if self.initial_mw is not None and not (
            self.min_mw - self.ramp_mw_per_step
            <= self.initial_mw
            <= self.max_mw + self.ramp_mw_per_step
        ):
            raise InputError(
                f"generator '{self.name}': cannot ramp from initial_mw = {self.initial_mw:g} into "
                "its limits in one step. Correct initial_mw."
            )

    def cost_per_h(self, output_mw: Floats) -> Floats:
        """The cost of an hour at `output_mw`."""
        smooth = self.fixed + self.linear * output_mw + self.quadratic * output_mw**2
        return smooth + sum(extra * np.maximum(output_mw - at, 0) for at, extra in self.kinks)


def generators_of(network: Network) -> tuple[Generator, ...]:
    """The units that a network lets a dispatch move.

    Parameters
    ----------
    network : Network
        From `load_network`.

    Returns
    -------
    tuple of Generator
        The external grids and every controllable gen and sgen, with limits and costs. Columns
        named as `Generator`'s ramp by the minute, start cost and times are read too, and a
        `unit_name`.

    Examples
    --------
    >>> from esbm_grid import load_network
    >>> len(generators_of(load_network("case14")))
    5
    """
    net = network.net
    problems = Problems()
    units = []
    position = {index: at for at, index in enumerate(network.bus_ids)}
    costs = _costs(net)
    for kind in ("ext_grid", "gen", "sgen"):
        table = net[kind]
        chosen = table.in_service & table.bus.isin(position)
        for index, row in table[chosen & (kind == "ext_grid" or controllable(table))].iterrows():
            element = (kind, int(index))
            with problems.collect(f"{network.name}: "):
                units.append(
                    Generator(
                        name=_own(row, "unit_name") or f"{kind} {index}",
                        bus=position[row.bus],
                        min_mw=_limit(
                            row.get("min_p_mw"), -math.inf if kind == "ext_grid" else 0.0
                        ),
                        max_mw=_limit(row.get("max_p_mw"), math.inf),
                        element=element,
                        **costs(element),
                        **_extras(row),
                    )
                )
    problems.raise_any()
    return tuple(units)


def standing_cost_per_h(net: Any, gens: Any) -> float:
    """What the uncontrollable `gens` cost at their set points, which `rundcopp` counts too."""
    costs = _costs(net)
    total = 0.0
    for index, power in (gens.p_mw * gens.scaling).items():
        terms = costs(("gen", index))
        total += terms["fixed"] + terms["linear"] * power + terms["quadratic"] * power**2
        total += sum(extra * max(power - at, 0) for at, extra in terms["kinks"])
    return total


def _costs(net: Any) -> Callable[[tuple[str, int]], dict[str, Any]]:
    """Each element's cost terms. Without any costs, generation is minimised, as in pandapower."""
    polynomial = {(row.et, row.element): row for row in net.poly_cost.itertuples()}
    piecewise = {
        (row.et, row.element): row.points
        for row in net.pwl_cost.itertuples()
        if row.power_type == "p"
    }
    flat = {} if polynomial or piecewise else {"linear": 1.0}
    return lambda element: _cost(polynomial.get(element), piecewise.get(element)) | flat


def rounding_removed(points: list[list[float]]) -> list[list[float]]:
    """Pieces (from, to, slope), joined where their slopes differ by a file's rounding alone."""
    pieces: list[list[float]] = []
    for piece in points:
        pieces.append(list(piece))
        while len(pieces) > 1:
            (start, knee, first), (_, end, second) = pieces[-2:]
            if not -SLOPE_FALL <= (second - first) / (abs(first) or 1.0) <= SLOPE_RISE:
                break
            mean = first + (second - first) * (end - knee) / ((end - start) or 1.0)
            pieces[-2:] = [[start, end, mean]]
    return pieces


def _extras(row: Any) -> dict[str, Any]:
    return {name: float(cell) for name in _EXTRA_COLUMNS if (cell := _own(row, name)) is not None}


def _own(row: Any, column: str) -> Any:
    """A cell of a column that pandapower does not know, or None."""
    return row.dropna().get(column)


def _limit(value: Any, otherwise: float) -> float:
    return float(value) if value is not None and abs(value) < _NO_LIMIT_MW else otherwise


def _cost(polynomial: Any, points: Any) -> dict[str, Any]:
    fixed = linear = quadratic = 0.0
    kinks = []
    if polynomial is not None:
        fixed = polynomial.cp0_eur
        linear = polynomial.cp1_eur_per_mw
        quadratic = polynomial.cp2_eur_per_mw2
    if points is not None and len(points):
        points = rounding_removed(points)
        linear += points[0][2]
        kinks = [(float(b[0]), float(b[2] - a[2])) for a, b in itertools.pairwise(points)]
    return {"fixed": fixed, "linear": linear, "quadratic": quadratic, "kinks": tuple(kinks)}

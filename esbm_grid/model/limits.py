"""The coupling constraints (3.6): limits on the fleet's share of each line's flow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Floats, finite_floats
from ..base.display import html_table
from ..base.errors import InputError, listing
from ..base.tolerances import FLOW_SLACK_MW
from .fleet import Fleet

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class LineLimits:
    """Limits on a fleet's share of line flows: f_min ≤ H·p ≤ f_max, the letter's (3.6).

    Parameters
    ----------
    lines, buses : tuple of str
        Their labels.
    factors : array
        H, as lines × buses: the flow on a line for each MW *consumed* at a bus.
    f_min_mw, f_max_mw : array
        Each line's rating less the flow of everything but the fleet. They may be infinite, and
        for a bank with weather have one row a step.
    source : str
        Where they came from, for messages.
    pu_per_mw : array, optional
        For rows that stand for a voltage, about how far one MW of their flow moves it.
    valid_up_to_mw : array, optional
        For each bus, the most load that the rows were worked out for.

    Examples
    --------
    >>> LineLimits(("head",), ("6",), [[1.0]], [0], [20])
    LineLimits of head at 1 bus(es)
    """

    lines: tuple[str, ...]
    buses: tuple[str, ...]
    factors: Floats
    f_min_mw: Floats
    f_max_mw: Floats
    source: str = "line limits"
    pu_per_mw: Floats | None = None
    valid_up_to_mw: Floats | None = None

    def __post_init__(self) -> None:
        for name in ("lines", "buses"):
            object.__setattr__(self, name, tuple(str(label) for label in getattr(self, name)))
        for name in ("f_min_mw", "f_max_mw"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=float))
        object.__setattr__(self, "factors", finite_floats("factors", self.factors))
        shapes = (self.factors.shape, self.f_min_mw.shape, self.f_max_mw.shape)
        ends = (*self.f_max_mw.shape[:-1][:1], len(self.lines))
        if shapes != ((len(self.lines), len(self.buses)), ends, ends):
            raise InputError(f"{self.source}: give one row of factors and two limits a line.")
        if (crossed := ~(self.f_min_mw <= self.f_max_mw)).any():
            line = self.lines[int(crossed.argmax()) % len(self.lines)]
            raise InputError(f"{self.source}, line '{line}': f_min_mw must not exceed f_max_mw.")

    @property
    def steps(self) -> int | None:
        """How many steps the limits cover, if they change from step to step."""
        return len(self.f_max_mw) if self.f_max_mw.ndim > 1 else None

    def over(self, steps: int) -> tuple[Floats, Floats]:
        """`f_min_mw` and `f_max_mw` for so many `steps`, as steps × lines."""
        if self.steps is not None and self.steps < steps:
            raise InputError(
                f"{self.source}: the limits cover {self.steps} steps, and {steps} are needed. "
                "Give limits for every step."
            )
        shape = (self.steps or steps, len(self.lines))
        low = np.broadcast_to(self.f_min_mw, shape)[:steps]
        high = np.broadcast_to(self.f_max_mw, shape)[:steps]
        return low, high

    def over_beside(self, highest_mw: Floats) -> tuple[Floats, Floats]:
        """`over`, for a baseline whose flows, as steps × lines, may reach `highest_mw`.

        AC rows are proven only while all are kept. Where the baseline breaks one, none may rise.
        """
        f_min, f_max = self.over(len(highest_mw))
        if self.valid_up_to_mw is None:
            return f_min, f_max
        is_unproven = (highest_mw > f_max + FLOW_SLACK_MW).any(axis=1, keepdims=True)
        return f_min, np.where(
            is_unproven & np.isfinite(f_max), np.minimum(f_max, highest_mw), f_max
        )

    def most_beside(self, baseline_mw: Floats) -> Floats:
        """`most_by_side`, or the flow `baseline_mw` (steps × sides) where that is over it."""
        f_min, f_max = self.over_beside(baseline_mw[:, : len(self.lines)])
        return np.maximum(np.hstack([f_max, -f_min]), baseline_mw)

    def breach(self, excess_mw: Floats) -> str:
        """In words, what `excess_mw` over each row's limits is."""
        broken = excess_mw > FLOW_SLACK_MW
        names = np.array(self.lines)
        in_pu = np.zeros(len(names)) if self.pu_per_mw is None else self.pu_per_mw
        parts = []
        if (lines := broken & (in_pu == 0)).any():
            parts.append(
                f"overload line {listing(names[lines], 4)} by up to {excess_mw[lines].max():.3g} MW"
            )
        if (buses := broken & (in_pu > 0)).any():
            worst_pu = (excess_mw * in_pu)[buses].max()
            parts.append(
                f"break the limit on {listing(names[buses], 3)} by about {worst_pu:.2g} pu"
            )
        return ", and ".join(parts)

    def require_covering(self, fleet: Fleet) -> None:
        """Refuse a `fleet` that is larger than the one that AC limits were worked out for."""
        if self.valid_up_to_mw is None:
            return
        valid_mw = self.valid_up_to_mw[self._columns(fleet.buses)]
        if (beyond := fleet.flat_out_mw > valid_mw * (1 + 1e-9)).any():
            raise InputError(
                f"{self.source}: the limits were worked out for a smaller fleet at bus "
                f"{fleet.buses[beyond.argmax()]}. Work them out again for this one."
            )

    def from_step(self, step: int) -> LineLimits:
        """The same limits without their first `step` steps."""
        if not self.steps:
            return self
        f_min, f_max = self.over(max(self.steps, step + 1))
        return replace(self, f_min_mw=f_min[step:], f_max_mw=f_max[step:])

    def tightest(self) -> LineLimits:
        """Constant limits that lie within those of every step."""
        low, high = self.over(self.steps or 1)
        return replace(self, f_min_mw=low.max(axis=0), f_max_mw=high.min(axis=0))

    def around(self, fleet: Fleet) -> LineLimits:
        """`tightest`, widened just enough to hold the baseline of `fleet`."""
        flows = self.flows_mw(fleet, fleet.baseline_kw)
        low, high = self.over(self.steps or 1)
        f_min_mw = np.minimum(low.max(axis=0), flows)
        f_max_mw = np.maximum(high.min(axis=0), flows)
        return replace(self, f_min_mw=f_min_mw, f_max_mw=f_max_mw)

    def factors_at(self, buses: Sequence[str]) -> Floats:
        """The columns of H for `buses`."""
        return self.factors[:, self._columns(buses)]

    def sides_at(self, buses: Sequence[str]) -> Floats:
        """Sides × `buses`: each line's factors, and then those of each line's flow backwards."""
        factors = self.factors_at(buses)
        return np.vstack([factors, -factors])

    def most_by_side(self, steps: int) -> Floats:
        """The most flow on each of `sides_at` for so many `steps`, as steps × sides."""
        f_min, f_max = self.over(steps)
        return np.hstack([f_max, -f_min])

    def _columns(self, buses: Sequence[str]) -> list[int]:
        exact = {bus: column for column, bus in enumerate(self.buses)}
        folded = {bus.casefold(): column for bus, column in exact.items()}
        columns = [exact.get(bus, folded.get(bus.casefold(), -1)) for bus in buses]
        missing = [bus for bus, column in zip(buses, columns, strict=True) if column < 0]
        if missing == [""] and len(self.buses) == 1 == len(buses):
            return [0]
        if "" in missing:
            raise InputError(
                f"{self.source}: the fleet's rows name no bus. Give the fleet a 'bus' column "
                f"with labels from: {listing(self.buses)}."
            )
        if missing:
            raise InputError(
                f"{self.source}: no factors for the fleet's bus {listing(missing)}. Add a column "
                f"for each (0 where it does not load a line); present: {listing(self.buses)}."
            )
        return columns

    def flows_mw(self, fleet: Fleet, power_kw: Floats) -> Floats:
        """The share of `fleet` in each flow, in MW, when its devices consume `power_kw`."""
        return self.factors_at(fleet.buses) @ fleet.by_bus_mw(power_kw)

    def room_mw(self, fleet: Fleet) -> tuple[Floats, Floats]:
        """How far each flow may rise, and fall, in MW from the baseline of `fleet`."""
        if self.steps is not None:
            return self.tightest().room_mw(fleet)
        self.require_covering(fleet)
        flow = self.flows_mw(fleet, fleet.baseline_kw)
        rise = self.f_max_mw - flow
        fall = flow - self.f_min_mw
        if self.pu_per_mw is not None and (said := self.breach(-np.minimum(rise, fall))):
            raise InputError(
                f"{self.source}: the fleet's baseline alone would {said}. Widen the limits, take "
                "fewer devices, or give weather, for a bank that makes it no worse."
            )
        problems = [
            f"{self.source}, line '{self.lines[line]}': the fleet's baseline alone gives "
            f"{flow[line]:.6g} MW, outside f_min_mw = {self.f_min_mw[line]:.6g} and f_max_mw = "
            f"{self.f_max_mw[line]:.6g}. Widen the limit or move devices off this line."
            for line in np.flatnonzero(np.minimum(rise, fall) < -FLOW_SLACK_MW)[:10]
        ]
        if problems:
            raise InputError(*problems)
        return np.maximum(rise, 0.0), np.maximum(fall, 0.0)

    def to_frame(self) -> pd.DataFrame:
        """The limits as the table that `read_limits` accepts; the tightest, if they change."""
        import pandas as pd

        if self.steps is not None:
            return self.tightest().to_frame()
        ends = {"line": self.lines, "f_min_mw": self.f_min_mw, "f_max_mw": self.f_max_mw}
        return pd.DataFrame({**ends, **dict(zip(self.buses, self.factors.T, strict=True))})

    def __repr__(self) -> str:
        return f"LineLimits of {listing(self.lines, 4)} at {len(self.buses)} bus(es)"

    def _repr_html_(self) -> str:
        return html_table("Line limits", self.to_frame().set_index("line"))


def join_limits(
    parts: Sequence[LineLimits], buses: Sequence[str] | None = None
) -> LineLimits | None:
    """Several sets of limits as one, such as a feeder's voltages and its branches' ratings.

    Parameters
    ----------
    parts : list of LineLimits
        Those that change from step to step are cut to the shortest.
    buses : list of str, optional
        The buses to keep, which every part must have. By default, those of the first.

    Returns
    -------
    LineLimits or None
        None if there are no parts.

    Examples
    --------
    >>> head, spur = (LineLimits((name,), ("6",), [[1.0]], [0], [20]) for name in ("head", "spur"))
    >>> join_limits([head, spur]).lines
    ('head', 'spur')
    """
    if len(parts) <= 1:
        return parts[0] if parts else None
    buses = parts[0].buses if buses is None else tuple(map(str, buses))
    steps = min((part.steps for part in parts if part.steps), default=None)
    ends = [part.over(steps) if steps else (part.f_min_mw, part.f_max_mw) for part in parts]
    in_pu = [np.zeros(len(p.lines)) if p.pu_per_mw is None else p.pu_per_mw for p in parts]
    valid_mw = [p.valid_up_to_mw[p._columns(buses)] for p in parts if p.valid_up_to_mw is not None]
    return LineLimits(
        lines=tuple(line for part in parts for line in part.lines),
        buses=tuple(buses),
        factors=np.vstack([part.factors_at(buses) for part in parts]),
        f_min_mw=np.hstack([low for low, _ in ends]),
        f_max_mw=np.hstack([high for _, high in ends]),
        source=" and ".join(dict.fromkeys(part.source for part in parts)),
        pu_per_mw=np.concatenate(in_pu) if any(map(np.any, in_pu)) else None,
        valid_up_to_mw=np.min(valid_mw, axis=0) if valid_mw else None,
    )

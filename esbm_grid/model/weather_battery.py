"""A battery whose limits follow the weather."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..base.arrays import Floats, finite_floats
from ..base.display import html_table
from ..base.errors import InputError
from ..base.frozen import Frozen, frozen
from .battery import Battery, Certificate

if TYPE_CHECKING:
    import pandas as pd

    from .timeline import Timeline

COLUMNS = ("n_plus_mw", "n_minus_mw", "x_min_mwh", "x_max_mwh", "gamma", "delta_h")


@dataclass(frozen=True, eq=False, repr=False)
class WeatherBattery(Frozen):
    """A battery whose limits change with each step: X_t = γ_t·X_{t−1} + δ_t·U_t.

    `causal_bank` makes these when it is given weather. Each array has one value a step.

    Parameters
    ----------
    n_plus_mw, n_minus_mw : array
        The most extra consumption, and the most that consumption can be cut.
    x_min_mwh, x_max_mwh : array
        The limits on the stored energy after the step.
    gamma : array
        The share of the stored energy that the step keeps.
    delta_h : array
        The MWh stored for each MW.
    certificate : Certificate
        What has been proven about it.
    timeline : Timeline, optional
        When each step starts, if its weather had dates. The adapters find their steps by it.
    quick_h : array, optional
        For rooms with two masses: X + quick_h·U must lie within the limits on X too.
    initial_mwh : float
        The state before the first step. Only an announcement's batteries start away from rest.

    Examples
    --------
    >>> from esbm_grid import causal_bank, example_fleet
    >>> bank = causal_bank(example_fleet("diverse-300"), weather=[30, 31, 33])
    >>> bank.batteries[0].to_frame().shape
    (3, 6)
    """

    n_plus_mw: Floats
    n_minus_mw: Floats
    x_min_mwh: Floats
    x_max_mwh: Floats
    gamma: Floats
    delta_h: Floats
    certificate: Certificate = field(default_factory=Certificate)
    timeline: Timeline | None = None
    quick_h: Floats = field(default_factory=lambda: np.zeros(0))
    initial_mwh: float = 0.0

    def __post_init__(self) -> None:
        if not np.size(self.quick_h):
            object.__setattr__(self, "quick_h", np.zeros(len(self.n_plus_mw)))
        for name in (*COLUMNS, "quick_h"):
            values = finite_floats(name, getattr(self, name))
            sign = -1 if name == "x_min_mwh" else 1
            if values.shape != (len(self.n_plus_mw),) or (sign * values < 0).any():
                side = "most" if sign < 0 else "least"
                raise InputError(f"a battery's {name} needs one value of at {side} 0 a step.")
            object.__setattr__(self, name, frozen(values))
        if not self.delta_h.all() or self.gamma.max() > 1:
            raise InputError("a battery's delta_h must be above 0, and its gamma at most 1.")

    @property
    def steps(self) -> int:
        return len(self.gamma)

    def means(self) -> tuple[float, float, float]:
        """n₊, n₋ and half the range of energy, averaged over the period. They are not limits."""
        capacity = (self.x_max_mwh - self.x_min_mwh) / 2
        return float(self.n_plus_mw.mean()), float(self.n_minus_mw.mean()), float(capacity.mean())

    def scaled(self, factor: float) -> WeatherBattery:
        """A battery `factor` times as large. Only shrinking keeps a promise of delivery."""
        sizes = {name: getattr(self, name) * factor for name in (*COLUMNS[:4], "initial_mwh")}
        return replace(self, **sizes, certificate=self.certificate.after_scaling(factor))

    def to_frame(self) -> pd.DataFrame:
        """One row a step, with ``quick_h`` if there is a quick part or this is an announcement."""
        import pandas as pd

        shows_quick = self.quick_h.any() or self.certificate.announced_steps
        names = (*COLUMNS, "quick_h") if shows_quick else COLUMNS
        return pd.DataFrame({name: getattr(self, name) for name in names}).rename_axis("step")

    def to_dict(self) -> dict[str, Any]:
        """Its mean size, and the certificate as a sentence."""
        names = ("mean_n_plus_mw", "mean_n_minus_mw", "mean_capacity_mwh")
        means = dict(zip(names, self.means(), strict=True))
        return {**means, "steps": self.steps, "certificate": str(self.certificate)}

    def __repr__(self) -> str:
        return "Battery of {} steps, on average +{:.4g}/−{:.4g} MW and ±{:.4g} MWh".format(
            self.steps, *self.means()
        )

    def _repr_html_(self) -> str:
        return html_table(repr(self), self.to_frame(), str(self.certificate))


AnyBattery = Battery | WeatherBattery
Unit = TypeVar("Unit", bound=AnyBattery)


def period_of(batteries: Iterable[AnyBattery]) -> int | None:
    """The steps that all the batteries cover, or None if none of them follows the weather."""
    return min((b.steps for b in batteries if isinstance(b, WeatherBattery)), default=None)


def initial_of(batteries: Iterable[AnyBattery]) -> Floats:
    """Each battery's state before its first step."""
    return np.array([getattr(battery, "initial_mwh", 0.0) for battery in batteries], dtype=float)


def timelines_of(batteries: Iterable[AnyBattery]) -> list[Timeline]:
    """The dates of those batteries that have any, each set once."""
    known = [b.timeline for b in batteries if isinstance(b, WeatherBattery) and b.timeline]
    return list(dict.fromkeys(known))


def labelled(batteries: Iterable[Unit], certificate: Certificate) -> tuple[Unit, ...]:
    """The same batteries with another certificate."""
    return tuple(replace(unit, certificate=certificate) for unit in batteries)

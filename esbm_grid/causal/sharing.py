"""The rule by which rows share their batteries, and what banks and announcements have in common."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..base.arrays import Floats, Ints, group_sum
from ..base.frozen import Frozen
from ..model.battery import Certificate
from ..model.fleet import Fleet
from ..model.forecast import Forecast
from ..model.limits import LineLimits
from ..model.weather_battery import AnyBattery, initial_of, period_of

if TYPE_CHECKING:
    import pandas as pd


def drift_of(share: Floats, carry: Floats, battery_gamma: Floats, battery_delta: Floats) -> Floats:
    """The rule u = (share·X_t − carry·X_{t−1})/δ is u = share·U + drift·X_{t−1}."""
    return (share * battery_gamma - carry) / battery_delta


class FleetBatteries(Frozen):
    """A fleet's batteries over a period: a `Bank` or an `Announcement`.

    Row i counts towards battery `group[i]`. `share` and `carry` are those of the rule. Devices that
    a driver switches have no rule, and so no `share`.
    """

    batteries: tuple[AnyBattery, ...]
    fleet: Fleet
    group: Ints
    forecast: Forecast
    limits: LineLimits | None

    if TYPE_CHECKING:

        @property
        def share(self) -> Floats | None: ...
        @property
        def carry(self) -> Floats | None: ...
        @property
        def baseline_mw(self) -> Floats: ...

    @property
    def follows(self) -> tuple[FleetBatteries, Floats] | None:
        """For a controller's announcement: the bank that it lies in, and its path in that."""
        return None

    def __iter__(self) -> Iterator[AnyBattery]:
        return iter(self.batteries)

    def __len__(self) -> int:
        return len(self.batteries)

    @property
    def certificate(self) -> Certificate:
        return self.batteries[0].certificate

    @property
    def step_minutes(self) -> float:
        assert self.certificate.step_minutes is not None
        return self.certificate.step_minutes

    @property
    def steps(self) -> int | None:
        """The length of the period. A bank without weather has no end."""
        return period_of(self)

    @property
    def times(self) -> pd.DatetimeIndex | None:
        """The local start of each step, if the weather had dates."""
        return None if self.forecast.timeline is None else self.forecast.timeline.index()

    @property
    def initial_mwh(self) -> Floats:
        """Each battery's state before the first step."""
        return initial_of(self.batteries)

    @property
    def row_weights(self) -> Floats:
        """`share`, or without a rule each row's part of its battery's storage, to weigh rows by."""
        if self.share is not None:
            return self.share
        storage_kwh = self.fleet.storage_kwh * self.fleet.count
        return storage_kwh / group_sum(self.group, storage_kwh, len(self))[self.group]

    @property
    def shares_change(self) -> bool:
        """Whether each step has its own share and carry."""
        return self.carry is not None and self.carry.ndim > 1

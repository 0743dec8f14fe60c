"""The tables of a study: what its figures are drawn from and its folder is written from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from esbm_grid import Bank, Battery, Fleet, LineLimits, WeatherBattery

if TYPE_CHECKING:
    from ..engine.system import Schedule


def flat_row(model: dict[str, Any]) -> dict[str, Any]:
    """A model's summary as one row of a table."""
    row = {
        key: value
        for key, value in model.items()
        if not isinstance(value, dict | list) and key not in ("published", "description")
    }
    return row | {f"published_{key}": value for key, value in (model["published"] or {}).items()}


@dataclass(frozen=True, eq=False)
class Regions:
    """What the letter's Fig. 1 and Fig. 2 are drawn from: a fleet, and each ESBM's limits."""

    fleet: Fleet
    limits: dict[str, LineLimits | None]


@dataclass(frozen=True, eq=False, repr=False)
class StudyTables:
    """`summary` is the content of summary.json. The other fields are keyed by model name.

    `batteries` holds one battery or bank for each fleet. `schedules`, which the audit and the AC
    check take, and `regions` exist only for a study run in this process.
    """

    summary: dict[str, Any]
    timeseries: dict[str, pd.DataFrame]
    temperatures: dict[str, pd.DataFrame]
    batteries: dict[str, list[Battery | WeatherBattery | Bank]]
    schedules: dict[str, Schedule] = field(default_factory=dict)
    regions: Regions | None = None

    @property
    def table(self) -> pd.DataFrame:
        """One row for each model."""
        return pd.DataFrame(map(flat_row, self.summary["models"])).set_index("name")

    def series_of(self, *names: str) -> dict[str, pd.DataFrame]:
        """The time series of the named models, as the comparing plots take them."""
        return {name: self.timeseries[name] for name in names}

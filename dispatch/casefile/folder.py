"""A case whose network is a folder in RTS-GMLC's layout takes that folder's plants and loads."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from esbm_grid.base.errors import listing, warn

from .remembered import remembered
from .schema import Case

if TYPE_CHECKING:
    from esbm_grid.network.rts import Contents, Series


def contents_of(case: Case) -> Contents | None:
    if not Path(case.network.source).is_absolute() or not Path(case.network.source).is_dir():
        return None
    from esbm_grid.network.rts import read_contents

    return remembered(read_contents, case.network.source, True, case.network.source)


def with_folder(case: Case, contents: Contents) -> Case:
    """The case as if it had spelt out what the folder holds. Its own tables replace those."""
    real_time = case.network.series == "real-time"

    def spec(series: Series) -> dict[str, Any]:
        expected = {"file": str(series.day_ahead), "column": series.name}
        if not (real_time and series.real_time):
            return expected
        return expected | {"file": str(series.real_time), "forecast": expected}

    def plant(bus: str, series: Series, kind: str) -> dict[str, Any]:
        given = spec(series) | {"name": series.name, "bus": bus}
        if "forecast" in given:
            return given | {"day_ahead": True}
        return given | {"perfect_forecast": True} if kind == "wind" else given

    tables: dict[str, Any] = {
        kind: [plant(bus, series, kind) for bus, series in plants]
        for kind, plants in contents.plants.items()
    }
    tables["storage"] = contents.storage
    if case.load is None:
        tables["loads"] = [spec(series) | {"area": series.name} for series in contents.loads]
    if contents.left_out:
        warn(f"{case.network.source}: left out are {'; '.join(contents.left_out)}.")
    if real_time and contents.missing_files:
        warn(
            f"{case.network.source}: has no real-time file {listing(contents.missing_files, 20)}. "
            "The day-ahead series stand in, so those are known beforehand."
        )
    return Case.model_validate(tables | case.model_dump(exclude_unset=True))

"""Result folders, read back. `writing` writes them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from esbm_grid import InputError, load
from esbm_grid.base import ceilings
from esbm_grid.io.files import StrPath, read_json, require_format, sha256_of

from .results import FORMAT, Results
from .spreadsheet import read_csv
from .writing import SUMMARY, require_writable, write_results

__all__ = ["SUMMARY", "load_results", "require_writable", "write_results"]


def load_results(folder: StrPath) -> Results:
    """Read a result folder written by this release or an earlier one.

    Parameters
    ----------
    folder : path
        From ``esbm-grid run`` or `Results.save`.

    Returns
    -------
    Results
        Everything but the `schedules`.

    Examples
    --------
    >>> import tempfile
    >>> from esbm_dispatch import run_case
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = run_case("letter", {"time.steps": 2}, models=["none"]).save(folder)
    ...     load_results(folder).summary["steps"]
    2
    """
    out = Path(folder)
    summary = read_json(out / SUMMARY)
    require_format(str(out / SUMMARY), summary.get("format"), FORMAT)
    files = summary.pop("files", None)
    stored = summary.pop("battery_files", None)
    if files is None or stored is None:
        raise InputError(f"{out / SUMMARY}: not the summary of a run. Run the case again.")

    def by_model(name: str) -> dict[str, Any]:
        if name not in files:
            return {}
        if sha256_of(out / name, ceilings.OWN_FILE_BYTES) != files[name]:
            raise InputError(
                f"{out / name}: not the file that {SUMMARY} records. Run the case again."
            )
        groups = read_csv(out / name, ("model", "device")).groupby("model", sort=False)
        return {
            model: frame.drop(columns="model").dropna(axis=1, how="all").reset_index(drop=True)
            for model, frame in groups
        }

    batteries = {
        model: [load(out / Path(name).name) for name in names] for model, names in stored.items()
    }
    return Results(summary, by_model("timeseries.csv"), by_model("temperatures.csv"), batteries)

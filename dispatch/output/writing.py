"""What a study's result folder holds."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from esbm_grid import save
from esbm_grid.base.errors import require_choice
from esbm_grid.io.files import StrPath

from .drafts import replaceable, write_folder
from .latex import headline_latex
from .report import report_html
from .spreadsheet import csv_text
from .tables import StudyTables

SUMMARY = "summary.json"
_ALWAYS = (SUMMARY, "table.csv", "timeseries.csv", "report.html", "dispatch.png")
_FIGURE_FORMATS = ("png", "svg", "pdf")


def require_writable(
    folder: StrPath, formats: Sequence[str] = (), names: Iterable[str] = _ALWAYS
) -> set[str]:
    """The files of an earlier run in `folder`. Refuses if a run would overwrite anything else."""
    for kind in formats:
        require_choice("the figure format", kind, _FIGURE_FORMATS)
    return replaceable(folder, SUMMARY, names)


def write_results(
    results: StudyTables, folder: StrPath, formats: Sequence[str] = ("png",)
) -> list[Path]:
    """Write the folder. A failure leaves earlier results whole."""
    require_writable(folder, formats)
    return write_folder(folder, SUMMARY, lambda draft: _write(results, draft, formats))


def _write(results: StudyTables, draft: Path, formats: Sequence[str]) -> dict[str, Any]:
    from .figures import saved, study_figures

    tables = {"table.csv": results.table.reset_index()}
    for name, frames in (
        ("timeseries.csv", results.timeseries),
        ("temperatures.csv", results.temperatures),
    ):
        if frames:
            tables[name] = pd.concat(frames, names=["model"]).reset_index(level="model")
    for name, table in tables.items():
        (draft / name).write_text(csv_text(table), encoding="utf-8", newline="")
    (draft / "table.tex").write_text(headline_latex(results), encoding="utf-8")
    stored: dict[str, list[str]] = {}
    for number, (model, items) in enumerate(results.batteries.items()):
        stem = f"battery-{number}-{re.sub(r'[^A-Za-z0-9-]+', '_', model)[:40]}"
        stems = [stem] if len(items) == 1 else [f"{stem}-{at}" for at in range(len(items))]
        stored[model] = [f"{each}.json" for each in stems]
        for name, item in zip(stored[model], items, strict=True):
            save(item, draft / name)
    images = saved(study_figures(results), draft, formats)
    (draft / "report.html").write_text(report_html(results.summary, images), encoding="utf-8")
    return results.summary | {"battery_files": stored}
